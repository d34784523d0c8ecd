# SPDX-License-Identifier: GPL-2.0
#
# The part of Kbuild.katomic that compiles a driver's own crates.

# The rustc flags that let a crate use the library.
katomic-rustflags = -L $(katomic-out) --extern katomic $(katomic-target-y)

# Kbuild cannot link hello.o from a part of the same name, so the crate becomes hello.rust.o. Kbuild
# takes the driver's name from modname-multi, and looks up per-file variables by target-stem. Both
# are set here to what they would be for hello.o. Variables that are given for hello.rust.o apply too.
define katomic-define-crate
$(obj)/$(1).rust.o: private modname-multi = $(1)
$(obj)/$(1).rust.o: private target-stem = $(1)
$(foreach v,RUSTFLAGS RUSTFLAGS_REMOVE,
$(obj)/$(1).rust.o: private $(v)_$(1).o += $$($(v)_$(1).rust.o))
$(foreach v,KASAN_SANITIZE KCOV_INSTRUMENT AUTOFDO_PROFILE OBJECT_FILES_NON_STANDARD,
$(v)_$(1).o ?= $$($(v)_$(1).rust.o))
endef
$(foreach name,$(katomic-names),$(eval $(call katomic-define-crate,$(name))))

# Some kernels' Kbuild names a crate after its object, which suits neither lib.o nor hello.rust.o.
katomic-rustc = $(subst --crate-name $(basename $(@F)) ,,$(cmd_rustc_o_rs))

# In built-in code, objtool refuses to make a static call inline unless the object also names the
# call's key, which a module may not name. So there preempt_schedule() goes through its trampoline.
quiet_cmd_katomic_rustc = $(quiet_cmd_rustc_o_rs)
      cmd_katomic_rustc = $(if $(part-of-builtin),$(subst --static-call ,,$(katomic-rustc)),$(katomic-rustc))

define rule_katomic_rustc
	$(call cmd_and_fixdep,katomic_rustc)
	$(call cmd,gen_objtooldep)
endef

.SECONDEXPANSION:

# Two rules here do not apply to an object if they give it the prerequisite `unused`, which no rule
# makes. This one leaves hello.rs alone if hello-y lists hello.o, as that of a built-in driver may.
$(obj)/%.rust.o: private rust_flags += $(katomic-rustflags)
$(obj)/%.rust.o: $(obj)/%.rs $(katomic-out)/$$(if $$(filter $$*.o,$$($$*-y) $$($$*-objs)),unused,lib.o) FORCE
	+$(call if_changed_rule,katomic_rustc)

quiet_cmd_katomic_empty =
      cmd_katomic_empty = rm -f $@; $(AR) cDrsT $@

# If there is no hello.rs, hello.rust.o is an empty archive. Another rule may generate hello.rs, so
# this rule must be the last that make tries. It is, because its prerequisite needs a pattern rule
# too.
$(obj)/%.rust.o: $(katomic-out)/%.no-crate FORCE
	$(if $(filter-out %.rust.o,$(call katomic-users,$*)),, \
		$(error katomic: there is no $*.rs, and $*-y lists no objects))
	$(call if_changed,katomic_empty)
$(katomic-out)/%.no-crate: ;

# Kbuild's single targets, which show a crate with its macros expanded, as assembly or as LLVM IR,
# need the library too.
katomic-listings := $(filter %.rsi %.s %.ll,$(MAKECMDGOALS))
$(katomic-listings): private rust_flags += $(katomic-rustflags)
$(katomic-listings): $(katomic-out)/lib.o

# katomic-crate STEM: whether STEM.o is a built-in driver or one of a driver's objects, and is built
# from Rust. If STEM.c exists too, Kbuild compiles that instead.
katomic-crate = $(and $(filter $(abspath $(obj)/$(1).o), \
	$(abspath $(katomic-built-in:%=$(obj)/%.o) \
	$(foreach katomic-name,$(katomic-names),$(call katomic-users,$(katomic-name))))), \
	$(if $(wildcard $(src)/$(1).c),,y))

# Nothing links hello.o of a built-in driver that has no such part, but `make hello.o` compiles it.
$(katomic-built-in:%=$(obj)/%.o): private part-of-builtin := y

# Give the library to a driver's other Rust objects. Kbuild's own rule makes any unrelated one.
$(obj)/%.o: private rust_flags += $(if $(call katomic-crate,$(target-stem)),$(katomic-rustflags))
$(obj)/%.o: $(obj)/%.rs $(katomic-out)/$$(if $$(call katomic-crate,$$*),lib.o,unused) FORCE
	+$(call if_changed_rule,katomic_rustc)
