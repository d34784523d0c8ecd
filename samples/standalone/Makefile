# SPDX-License-Identifier: GPL-2.0
#
# make KATOMIC=<katomic's folder> KDIR=<kernel build folder>
# make hello_katomic.s builds that one file; so do .ko, .rsi, .ll and compile_commands.json
# make test            builds the module for katomic's test kernel, and runs test.sh in the VM
# make rust-analyzer   writes rust-project.json for editors

# By default, use the submodule ./katomic, or else the newest copy that the package katomic-dkms has
# installed.
KATOMIC ?= $(or $(wildcard katomic),$(shell ls -dv /usr/src/katomic-[0-9]* 2>/dev/null | tail -n 1),katomic)
KDIR ?= /lib/modules/$(shell uname -r)/build

$(if $(wildcard $(KATOMIC)/scripts/kbuild.mk),,$(error KATOMIC=$(KATOMIC) is not katomic's folder))

# This defines katomic-args, which passes Kbuild KATOMIC= and the ARCH= and LLVM= with which the
# kernel was built. It also defines katomic-explain, which looks for the cause of a failed build, and
# katomic-files, the goals that name one of Kbuild's outputs.
include $(KATOMIC)/scripts/kbuild.mk

.PHONY: modules modules_install clean test rust-analyzer $(katomic-files)
modules modules_install clean $(katomic-files):
	@$(MAKE) -C "$(KDIR)" M="$(CURDIR)" $(katomic-args) $@ || $(katomic-explain)

test rust-analyzer:
	@bash "$(katomic-root)/scripts/module.sh" $@
