# SPDX-License-Identifier: GPL-2.0
#
# make KATOMIC=<katomic's folder> KDIR=<kernel build folder>

# A submodule, or else the package katomic-dkms.
KATOMIC ?= $(or $(wildcard katomic),$(lastword $(sort $(wildcard /usr/src/katomic-[0-9]*))),katomic)
KDIR ?= /lib/modules/$(shell uname -r)/build

$(if $(wildcard $(KATOMIC)/scripts/kbuild.mk),,$(error KATOMIC=$(KATOMIC) is not katomic's folder))

# katomic-args is KATOMIC=, and the ARCH= and LLVM= with which the kernel was built.
include $(KATOMIC)/scripts/kbuild.mk

.PHONY: modules modules_install clean
modules modules_install clean:
	@$(MAKE) -C "$(KDIR)" M="$(CURDIR)" $(katomic-args) $@ || $(katomic-explain)
