# SPDX-License-Identifier: GPL-2.0
#
# Sets katomic-edu to y if this kernel can build edu.rs. The `kernel` crate's PCI API changes from one
# release to the next, so this asks the compiler, as Kbuild's own rustc-option does.

katomic-edu := $(if $(CONFIG_PCI),$(call try-run,$(RUSTC) $(KBUILD_RUSTFLAGS) $(KBUILD_RUSTFLAGS_MODULE) \
	$(RUSTFLAGS_KASAN) --cap-lints=allow -Zunstable-options -Zcrate-attr=no_std --crate-name probe --crate-type rlib \
	--sysroot=/dev/null -L $(objtree)/rust --extern kernel --extern pin_init \
	--out-dir $(TMPOUT) --emit=metadata $(KATOMIC)/samples/edu.probe.rs,y))
