# SPDX-License-Identifier: GPL-2.0
#
# Each target runs a script in scripts/. Kbuild reads the file Kbuild, not this one.

define katomic-help
make run              build, boot a VM, and watch test_local.ko count
make test             test the library and the samples; TESTS='name pattern* group' selects tests
make test-all         run every test, at full length, on every profile, architecture and kernel
make vm               a shell in the VM; CMD='...' runs that instead, CPUS=n sets the CPUs
make -s env           print the exports that build any module against the test kernel
make KDIR=dir         build the modules against your own kernel; installs nothing
make modules_install  install them; takes KDIR and INSTALL_MOD_PATH
make doctor           say what stands in the way of a build or of the VM
make codegen          compare each operation's machine code with C's; OP=name shows one
make prove            check that code and the types against the memory models; OP=name shows one
make bench            time the operations natively, beside C and the kernel crate
make rustdoc          build the API reference
make rust-analyzer    write rust-project.json for editors
make dist             write katomic-$(shell cat VERSION).tar.gz
make deb              write Debian packages: the source for DKMS, the modules and the selftests
make lint             run rustfmt, Clippy, shellcheck, ruff and mypy
make clean            remove what was built in this folder; the cache stays

The kernel to use (the first of each is the default):
  ARCH=x86_64|arm|arm64|loongarch64|ppc|ppc64le|riscv64|s390x|um
  PROFILE=default|debug|rt|up|hardened   BACKEND=native|generic
  KVER=series   KSRC=source-tree   RUSTC=compiler   KERNEL=test|debian   RELEASE=flavour-or-release
  KCONFIG=fragment   KOPTS='kernel command line'   QOPTS='options for QEMU'   GDB=1
endef

include scripts/lib/variables.mk scripts/lib/goals.mk

# Whether a variable asks for a kernel that this project sets up. Otherwise KDIR is the user's own.
katomic-asks = $(or $(strip $(KATOMIC_$(1))),$(and $(value $(1)), \
	$(shell bash -c '. scripts/lib/variables.sh; is_ours $(1) $$$(1) && echo y' 2>/dev/null)))
katomic-ours := $(strip $(call katomic-asks,KERNEL) $(KATOMIC_KSRC) $(KATOMIC_KCONFIG) \
	$(if $(KDIR),,$(foreach name,PROFILE KVER KSRC,$(call katomic-asks,$(name))) $(KATOMIC_ARCH)))
katomic-kdir := $(or $(KDIR),/lib/modules/$(shell uname -r)/build)

.PHONY: modules modules_install run test test-all vm env doctor codegen prove bench rustdoc
.PHONY: rust-analyzer dist deb lint clean help $(katomic-files)

modules modules_install $(katomic-files):
ifneq ($(katomic-ours),)
	@exec bash scripts/targets/build.sh $@
else
	+@sh scripts/kbuild.sh "$(katomic-kdir)" . $@
endif

ifeq ($(origin KDIR),command line)
ifneq ($(filter run test test-all vm,$(MAKECMDGOALS)),)
$(warning katomic: KDIR is only for building. The VM boots the test kernel, which KSRC chooses)
endif
endif

run:
	@KATOMIC_CMD="$$(cat samples/demo.sh)" exec bash scripts/vm.sh samples/test_local.ko </dev/null

vm doctor:
	@exec bash scripts/$@.sh

bench:
	@exec bash bench/run.sh

test test-all env codegen prove rustdoc rust-analyzer dist deb lint clean:
	@exec bash scripts/targets/$@.sh

help:
	@: $(info $(katomic-help))
