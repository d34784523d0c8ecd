# SPDX-License-Identifier: GPL-2.0
#
# Marks the variables of make's command line as katomic's. variables.sh has the rest.

katomic-names := ARCH BACKEND CMD CPUS JOBS KCONFIG KERNEL KOPTS KSRC KVER KVM OP PROFILE RELEASE TESTS TIMEOUT
$(foreach name,$(katomic-names), \
	$(if $(filter command,$(origin $(name))),$(eval export KATOMIC_$(name) := $$(value $(name)))))

# Kbuild has a RUSTC too, so that name stays as it is.
ifeq ($(origin RUSTC),command line)
export KATOMIC_RUSTC := $(patsubst ~/%,$(HOME)/%,$(RUSTC))
endif

# The guest gets these as they were typed; make must not expand them.
override CMD := $(value CMD)
override KOPTS := $(value KOPTS)
export CMD KOPTS
