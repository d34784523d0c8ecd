# SPDX-License-Identifier: GPL-2.0
#
# The tests of guest/ as a kselftest collection:
#
#     make -C selftests install INSTALL_PATH=<tree> [KDIR=<kernel build folder>]
#
# Without KDIR it takes the variables that choose a kernel for `make test`.

ifndef KATOMIC_KSELFTEST

# The script builds the modules, finds the kernel's lib.mk, and runs this Makefile again with
# KATOMIC_KSELFTEST set.
include ../scripts/lib/variables.mk

.NOTPARALLEL:
.PHONY: all install run_tests emit_tests clean
all install run_tests emit_tests clean:
	@exec bash ../scripts/targets/kselftest.sh $@

else

TEST_GEN_PROGS := $(notdir $(sort $(wildcard guest/*.sh)))
TEST_GEN_FILES := lib.sh ktap.sh faults modules

include $(KATOMIC_KSELFTEST)/lib.mk

$(TEST_GEN_PROGS): $(OUTPUT)/%: guest/%
	install -m 755 $< $@

$(filter-out %/modules,$(TEST_GEN_FILES)): $(OUTPUT)/%: %
	install -m 644 $< $@

.PHONY: $(OUTPUT)/modules install_runner
$(OUTPUT)/modules:
	rm -rf $@
	install -D -m 644 -t $@/$(KERNELRELEASE) $(MODULES)/*.ko

# lib.mk finds `settings` only inside the kernel's tree.
run_tests: export kselftest_override_timeout = $(shell sed -n 's/^timeout=//p' settings)

# Install the runner and the list of tests, as the kernel's own selftests/Makefile does. Other
# collections in the tree stay on the list.
tree = $(INSTALL_PATH)/..
install: install_runner
install_runner:
	mkdir -p $(INSTALL_PATH)
	install -m 755 -t $(tree) $(selfdir)/run_kselftest.sh
	install -D -m 755 -t $(tree)/kselftest $(addprefix $(selfdir)/kselftest/,runner.sh prefix.pl)
	install -m 644 -t $(tree)/kselftest $(selfdir)/kselftest/ktap_helpers.sh
	touch $(tree)/kselftest-list.txt
	sed -i '/^$(COLLECTION):/d' $(tree)/kselftest-list.txt
	$(MAKE) -s --no-print-directory emit_tests >>$(tree)/kselftest-list.txt

endif
