# SPDX-License-Identifier: GPL-2.0
#
# The part of Kbuild.katomic that compiles the library, once for each folder.
#
# All crates are compiled against the metadata that comes with lib.o. The library never asks whether
# it is in a module, so that is the same for built-in code, and a module can use the crate of a
# built-in driver. builtin.o is the same source with the flags of built-in code, and is only linked.

katomic-libraries := $(katomic-out)/lib.o $(katomic-out)/builtin.o
katomic-metadata := $(katomic-out)/libkatomic.rmeta
targets += .katomic/bindings.rs .katomic/features .katomic/lib.o .katomic/builtin.o

quiet_cmd_katomic_bindgen = BINDGEN $@
      cmd_katomic_bindgen = $(BINDGEN) $< -o $@ --rust-target 1.85 --use-core \
	--ctypes-prefix ::kernel::ffi --no-layout-tests --no-doc-comments --formatter none \
	--allowlist-function 'katomic_.*' --allowlist-var 'katomic_.*' --allowlist-type 'katomic_.*' \
	--no-recursive-allowlist

$(katomic-out)/bindings.rs: $(katomic-root)/src/ffi/helpers.h FORCE
	$(call if_changed,katomic_bindgen)

quiet_cmd_katomic_features = PROBE   $@
      cmd_katomic_features = $(CONFIG_SHELL) $(katomic-root)/scripts/features.sh $< \
	$(RUSTC) $(rust_flags) --cap-lints=allow -Zunstable-options -Zcrate-attr=no_std --crate-type rlib \
	--sysroot=/dev/null -L $(objtree)/rust --extern kernel --extern pin_init --emit=metadata=$@.rmeta >$@

# This file holds the --cfg arguments that tell rustc which features this kernel's crates have.
$(katomic-out)/features: $(katomic-root)/src/compat/probes.rs \
		$(wildcard $(objtree)/rust/libkernel.rmeta) FORCE
	+$(call if_changed,katomic_features)

katomic-crate-flags = --crate-name katomic --cfg 'katomic_backend="$(katomic-backend)"' \
	@$(katomic-out)/features
RUSTFLAGS_.katomic/lib.o += $(katomic-crate-flags) $(katomic-target-y)

# Keep this machine's paths out of the library's objects and metadata. A module then has the same
# bytes wherever it is built, and rustc treats the copies of the library that were built in
# different folders as one crate.
RUSTFLAGS_REMOVE_.katomic/lib.o += --remap-path-scope=%
RUSTFLAGS_.katomic/lib.o += --remap-path-prefix=$(CURDIR)=. \
	--remap-path-prefix=$(katomic-root)/src=katomic/src \
	--remap-path-prefix=$(abspath $(katomic-out))=.katomic

# Compile each of the library's functions in the crate that calls it, so that a driver contains only
# the code that it uses.
RUSTFLAGS_.katomic/lib.o += -Zcross-crate-inline-threshold=always

# Lints that the driver turns on must not produce warnings in the library.
RUSTFLAGS_.katomic/lib.o += $(if $(KATOMIC_LINTS),,--cap-lints=allow)

$(katomic-out)/features $(katomic-out)/lib.o: private part-of-module := y
$(katomic-out)/builtin.o: private part-of-builtin := y
$(katomic-libraries): private target-stem = .katomic/lib
$(katomic-libraries): private export KATOMIC_BINDINGS = $(abspath $(katomic-out)/bindings.rs)

# This command also writes the library's metadata, so it must run again if that file is missing.
$(katomic-out)/lib.o: private rust_flags += --emit=metadata=$(katomic-metadata)
$(katomic-out)/lib.o: $(katomic-root)/src/lib.rs $(katomic-out)/bindings.rs $(katomic-out)/features FORCE
	+$(if $(wildcard $(katomic-metadata)),$(call if_changed_rule,katomic_rustc),$(rule_katomic_rustc))

# It comes after lib.o, because rustc gives the temporary files of both the same names.
$(katomic-out)/builtin.o: $(katomic-root)/src/lib.rs $(katomic-out)/lib.o FORCE
	+$(call if_changed_rule,katomic_rustc)
