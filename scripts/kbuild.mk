# SPDX-License-Identifier: GPL-2.0
#
# For a Makefile that calls Kbuild on the kernel in $(KDIR). It defines three variables:
#
#     $(katomic-files)     the goals that name a file which Kbuild makes, such as hello.ko or hello.s
#     $(katomic-args)      Kbuild's variables: KATOMIC, and the ARCH and compilers of that kernel
#     $(katomic-explain)   a command that names the cause of a failure, if it can, and fails

katomic-path = $(abspath $(patsubst ~/%,$(HOME)/%,$(1)))
katomic-typed = $(filter command,$(origin $(1)))
katomic-has = $(shell command -v $(1) 2>/dev/null)

katomic-root := $(abspath $(dir $(lastword $(MAKEFILE_LIST)))..)
include $(dir $(lastword $(MAKEFILE_LIST)))lib/goals.mk
override KDIR := $(if $(word 2,$(KDIR)),$(strip $(KDIR)),$(call katomic-path,$(KDIR)))

# The kernel's build folder, which is passed as O=. Without that, Kbuild mistakes a copied build
# folder for the module's output folder, and overwrites files in it.
katomic-built = $(if $(wildcard $(1)/include/config/auto.conf),$(1))
katomic-objtree := $(or $(if $(call katomic-typed,O),$(O)),$(call katomic-built,$(KDIR)),$(KBUILD_OUTPUT))
katomic-config = $(shell cd "$(KDIR)" 2>/dev/null && \
	sed -n 's/^CONFIG_$(1)=//p' "$(or $(katomic-objtree),.)/include/config/auto.conf" 2>/dev/null)

katomic-arch := $(shell ROOT="$(katomic-root)" && . "$$ROOT/scripts/lib/architecture.sh" && \
	cd "$(KDIR)" 2>/dev/null && describe_kernel "$(or $(katomic-objtree),.)" && echo ARCH=$$ARCH_KBUILD)

# katomic-default NAME,VALUE: sets NAME, unless the command line has.
katomic-default = $(if $(call katomic-typed,$(1)),,$(1)="$(2)")

ifeq ($(call katomic-config,CC_IS_CLANG),)
katomic-cc := $(if $(call katomic-has,$(CROSS_COMPILE)gcc),LLVM=)
else ifneq ($(filter -% %/,$(LLVM)),)
katomic-cc :=
else
katomic-major := $(shell expr $(call katomic-config,CLANG_VERSION) / 10000)
katomic-lld := $(or $(call katomic-config,LD_IS_LLD),$(and $(call katomic-typed,LLVM),$(LLVM)))
katomic-suffix := $(if $(filter $(katomic-major).%,$(shell clang -dumpversion 2>/dev/null)),,$(and \
	$(call katomic-has,clang-$(katomic-major)), \
	$(if $(katomic-lld),$(call katomic-has,ld.lld-$(katomic-major)),y),-$(katomic-major)))
ifneq ($(and $(katomic-lld),$(call katomic-has,llvm-ar$(katomic-suffix))),)
katomic-cc := LLVM=$(or $(katomic-suffix),1)
else
katomic-cc := LLVM= $(call katomic-default,CC,$(if $(findstring clang,$(CC)),$(CC),clang$(katomic-suffix))) \
	$(if $(katomic-lld),$(call katomic-default,LD,ld.lld$(katomic-suffix)))
endif
endif

# Kbuild ignores RUSTC and BINDGEN in the environment. We pass RUSTC on if it is the compiler that
# built the kernel, and BINDGEN if it runs.
katomic-version = $(if $($(1)),$(shell $($(1)) --version 2>/dev/null))
katomic-wanted := $(or $(call katomic-config,RUSTC_VERSION_TEXT),unknown)
# Ubuntu installs each compiler that its kernels need under a name such as rustc-1.93.
katomic-versioned := rustc-$(basename $(word 2,$(katomic-wanted)))
ifeq ($(call katomic-version,RUSTC),$(katomic-wanted))
katomic-rustc := $(RUSTC)
else ifeq ($(call katomic-version,katomic-versioned),$(katomic-wanted))
katomic-rustc := $(katomic-versioned)
else
katomic-rustc := rustc
endif
katomic-rust := $(call katomic-default,RUSTC,$(katomic-rustc)) \
	$(call katomic-default,BINDGEN,$(if $(call katomic-version,BINDGEN),$(BINDGEN),bindgen))

# Kbuild's `clean` deletes files by name in every folder below the module's. If katomic is one of
# those folders, this makes it skip katomic.
katomic-below := $(filter $(realpath $(or $(katomic-module),$(CURDIR)))/%,$(realpath $(katomic-root)))
katomic-spared := $(if $(katomic-below),RCS_FIND_IGNORE='\( -samefile $(katomic-root)/. \
	$(foreach name,SCCS BitKeeper .svn CVS .pc .hg .git,-o -name $(name)) \) -prune -o')

katomic-args := KATOMIC="$(katomic-root)" $(if $(katomic-objtree),O="$(katomic-objtree)") \
	$(katomic-arch) $(katomic-cc) $(katomic-rust) $(katomic-spared) \
	$(foreach name,MO INSTALL_MOD_PATH,$(if $(strip $($(name))),$(name)="$(call katomic-path,$($(name)))"))

# Kbuild ignores O, CC and LD in the environment, so the diagnosis must ignore them too.
katomic-explain = { env $(foreach name,O CC LD,$(if $(call katomic-typed,$(name)),,-u $(name))) \
	$(katomic-args) bash "$(katomic-root)/scripts/explain.sh" "$(KDIR)" "$(or $(katomic-module),$(CURDIR))" \
	$(MAKECMDGOALS); exit 1; }

# With this, `make -j clean modules` runs them in turn. Kbuild itself still runs in parallel.
.NOTPARALLEL:

# scripts/kbuild.sh runs this file by itself, for any folder and any goals.
ifdef katomic-module
.PHONY: katomic-kbuild $(MAKECMDGOALS)
katomic-kbuild:
	@$(MAKE) -C "$(KDIR)" M="$(katomic-module)" $(katomic-args) $(MAKECMDGOALS) || $(katomic-explain)
$(MAKECMDGOALS): katomic-kbuild
	@:
endif
