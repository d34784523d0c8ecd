# SPDX-License-Identifier: GPL-2.0
#
# Reads the kernel's options, and sets katomic-backend to the back end that the library gets, and
# katomic-target-y to the rustc flags that its crates need besides Kbuild's.

katomic-native-$(CONFIG_X86) := x86_64
# A kernel that also runs on ARMv6 cannot use ARMv7's instructions.
katomic-native-$(if $(CONFIG_CPU_32v6),,$(CONFIG_CPU_32v7)) := arm
katomic-native-$(CONFIG_ARM64) := arm64
katomic-native-$(CONFIG_ARCH_RV64I) := riscv64
ifneq ($(filter-out generic native,$(KATOMIC_BACKEND)),)
$(error katomic: KATOMIC_BACKEND must be native or generic, not '$(KATOMIC_BACKEND)')
endif
# BACKEND is a common name, so any value but "generic" is assumed to be meant for another program.
katomic-backend := $(or $(filter generic,$(or $(KATOMIC_BACKEND),$(BACKEND))),$(katomic-native-y),generic)

# On two kinds of kernel, Kbuild's own flags for rustc give a module that cannot be loaded. User-Mode
# Linux asks for a GOT, which its loader does not make. A Thumb-2 kernel has its C in Thumb state and
# its Rust in ARM state, and its loader refuses a direct call from one state to the other.
katomic-target-$(CONFIG_UML) = $(if $(part-of-builtin),,-Crelocation-model=static $(if $(CONFIG_64BIT),-Ccode-model=large))
katomic-target-$(CONFIG_THUMB2_KERNEL) := -Ctarget-feature=+v7,+db,+thumb2,+thumb-mode,+long-calls
