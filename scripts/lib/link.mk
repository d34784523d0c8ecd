# SPDX-License-Identifier: GPL-2.0
#
# The part of Kbuild.katomic that makes hello.katomic.o, from the library's object and the C helpers
# that the driver calls.

.SECONDEXPANSION:

# Each driver gets only the C helper files that it uses. They are compiled as one file, because
# parsing the kernel's headers takes most of the time.
katomic-ffi := $(katomic-names:%=.katomic/%-ffi)
targets += $(katomic-ffi:=.o)

filechk_katomic_ffi = NM="$(NM)" $(CONFIG_SHELL) $(katomic-root)/scripts/select-ffi.sh \
	$(katomic-root)/src/ffi/helpers.h $(real-prereqs)

$(katomic-ffi:%=$(obj)/%.c): $(katomic-out)/%-ffi.c: \
		$$(call katomic-users,$$*) $(katomic-out)/lib.o FORCE
	$(call filechk,katomic_ffi)

$(foreach part,$(katomic-ffi),$(eval CFLAGS_$(part).o += -iquote $(katomic-root)/src/ffi \
	-ffile-prefix-map=$(katomic-root)/src=katomic/src))

# A slow closure can still call the C helpers after a failed init, when ftrace has forgotten them.
$(foreach part,$(katomic-ffi),$(eval CFLAGS_REMOVE_$(part).o += $$(CC_FLAGS_FTRACE)))

$(katomic-loaded:%=$(katomic-out)/%-ffi.o): private part-of-module := y
$(katomic-built-in:%=$(katomic-out)/%-ffi.o): private part-of-builtin := y
$(katomic-ffi:%=$(obj)/%.o): %.o: %.c $(recordmcount_source) FORCE
	$(call if_changed_rule,cc_o_c)

quiet_cmd_katomic_link = LD $(quiet_modtag)  $@
      cmd_katomic_link = NM="$(NM)" OBJDUMP="$(OBJDUMP)" READELF="$(READELF)" SRCARCH=$(SRCARCH) \
	BUILT_IN=$(part-of-builtin) $(CONFIG_SHELL) $(katomic-root)/scripts/link.sh $(call katomic-users,$*) -- \
	$(LD) $(ld_flags) -r -o $@ $(katomic-out)/$(if $(part-of-builtin),builtin,lib).o $(katomic-out)/$*-ffi.o

$(katomic-loaded:%=$(obj)/%.katomic.o): $(obj)/%.katomic.o: \
		$$(call katomic-users,$$*) $(katomic-out)/lib.o $(katomic-out)/%-ffi.o FORCE
	$(call if_changed,katomic_link)

# Built-in drivers bring the same symbols, so those are made weak, and the kernel uses the first copy
# of each. No folder then has to wait for another. That would be wrong for two different versions of
# katomic, so each copy also has a symbol whose value is a checksum of the source. A linker accepts a
# second definition of such a symbol only if it has the same value.
katomic-checksum := $(if $(katomic-built-in),$(firstword $(shell cd $(katomic-root)/src && \
	find . -name '*.rs' -o -name '*.[ch]' | LC_ALL=C sort | xargs cat | cksum)))

quiet_cmd_katomic_share = $(quiet_cmd_katomic_link)
      cmd_katomic_share = $(cmd_katomic_link); $(OBJCOPY) --wildcard --weaken-symbol='*katomic*' \
	--add-symbol built_in_drivers_need_the_same_version_of_katomic=$(katomic-checksum),global $@

$(katomic-built-in:%=$(obj)/%.katomic.o): $(obj)/%.katomic.o: \
		$$(call katomic-users,$$*) $(katomic-out)/builtin.o $(katomic-out)/%-ffi.o FORCE
	$(call if_changed,katomic_share)
