# SPDX-License-Identifier: GPL-2.0
#
# Exports each NAME on make's command line as KATOMIC_NAME, which tells the scripts that it is meant
# for katomic. variables.sh deals with the environment.

katomic-names := ARCH BACKEND CMD CPUS GDB JOBS KCONFIG KERNEL KOPTS KSRC KVER KVM OP PROFILE QOPTS \
	RELEASE SOAK TESTS TIMEOUT
$(foreach name,$(katomic-names), \
	$(if $(filter command,$(origin $(name))),$(eval export KATOMIC_$(name) := $$(value $(name)))))

# RUSTC is not in that list, because Kbuild reads it too and the scripts must leave it set.
ifeq ($(origin RUSTC),command line)
export KATOMIC_RUSTC := $(patsubst ~/%,$(HOME)/%,$(RUSTC))
endif

# The guest gets these as they were typed; make must not expand them.
override CMD := $(value CMD)
override KOPTS := $(value KOPTS)
export CMD KOPTS
