#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# `make prove` fails when the library's source orders too weakly, loses updates, or has an instruction
# that it does not know. It also fails when a type has an ordering that is untested or needless.
# only: profile=default assembly=yes kernel=test series=usual
# group: slow

. "$(dirname "$0")/../host.sh"
copy=$SCRATCH/katomic
checkout "$copy"

# change FILE SCRIPT: runs sed on the copy of src/FILE, with the whole file as one line.
change() {
	sed -zi "$2" "$copy/src/$1"
	! cmp -s "$ROOT/src/$1" "$copy/src/$1" || give_up "the fault goes into src/$1" "no line matches"
}

# fails WHAT ROW REASON
fails() { refused "$1 fails" "^$2 +FAIL: $3" make -s -C "$copy" prove OP="$2"; }

# reports WHAT PATTERN: the latest proof of the types has printed a line that matches.
reports() { check "$1 is reported" grep -E "$2" "$SCRATCH/log"; }

prove_types() {
	refused "$1" FAIL make -s -C "$copy" prove OP=types
	cp "$SCRATCH/output" "$SCRATCH/log"
	checkout "$copy"
}

change cpu/percpu/once_value.rs 's/store(FULL, Release)/store(FULL, Relaxed)/'
change cpu/percpu/tags.rs 's/fetch_add(WAITER, Full)/fetch_add(WAITER, Acquire)/'
change cpu/percpu/refcount.rs 's/smp_mb();/smp_wmb();/'
change cpu/percpu/counter_set.rs 's/smp_rmb();/\/\/ &/'
change service/trace.rs 's/\(smp_wmb();\)\(\s*\)\(self.committed.set(end);\)/\3\2\1/'
prove_types "weakened types fail"
reports "a relaxed store for a release" '^types/once_value +FAIL: the model allows'
reports "an acquire for a full ordering" '^types/tags_wake +FAIL: the model allows'
reports "a weaker barrier" '^types/refcount_online +FAIL: the model allows'
reports "a barrier that is commented out" '^types/counter_set +FAIL: .* is not next in .fn try_read'
reports "a barrier after its store" '^types/trace_publish +FAIL: .* is not next in .fn leave'

change cpu/percpu/once_value.rs 's/FILLING, Relaxed)/FILLING, Acquire)/'
change cpu/percpu/counter_set.rs 's/cpu_relax();/& smp_rmb();/'
change sync/spinlock.rs 's/xchg(true, Acquire)/xchg(true, Relaxed)/'
change sync/wait/queue.rs 's/Relaxed, Release}/Relaxed, Relaxed as Release}/'
prove_types "orderings that no test accounts for fail"
reports "a needless ordering" 'Acquire at src/cpu/percpu/once_value.rs.* FAIL: the weaker ordering passes'
reports "an ordering without a test" 'FAIL: no test .* smp_rmb at src/cpu/percpu/counter_set.rs'
reports "a renamed ordering" 'FAIL: src/sync/wait/queue.rs imports something as Release'
reports "a change to an exempt ordering" 'FAIL: .* of src/sync/spinlock.rs'

# shellcheck disable=SC2016 # The dollar is the assembler's.
case $TARGET_ARCH in
x86_64)
	full=mfence lost='a store and a load'
	change arch/x86_64/mod.rs 's/"lock addl $0, -4(%rsp)"/"sfence", "lfence"/
		s/fn virt_rmb() {/& unsafe { asm!("cmc") };/'
	change arch/word.rs 's/Self::xchg::<Full>(slot, new);/let _ = Full; Arch::virt_mb(); Self::store::<Relaxed>(slot, new);/'
	;;
arm)
	full='.arch armv7-a; dmb ish' lost='a store and a load'
	change arch/arm/mod.rs 's/quiet!("dmb ish")/quiet!("dmb ishst")/; s/fn virt_rmb() {/& unsafe { quiet!("isb") };/'
	change arch/arm/atomic.rs 's/\], old = out(reg) old, new = in(reg) new)/"mov {failed}, #0" &/'
	change arch/arm/atomic64.rs 's/"ldrexd r0, r1, \[{}\]"/"ldr r1, [{0}, #4]", "ldr r0, [{0}]"/'
	change arch/arm/atomic64.rs 's/"ldrexd r4, r5, \[{p}\]", "strexd {failed}, r2/"mov {failed}, #0", "strd r2/'
	change arch/arm/atomic64.rs 's/if old != unless/if low(old) != low(unless)/'
	;;
arm64)
	full='dmb ish' lost='a store and a load'
	change arch/arm64/mod.rs 's/quiet!("dmb ish")/quiet!("dmb ishst")/; s/quiet!("dmb ishld")/quiet!("isb")/'
	change arch/arm64/atomic.rs 's/"cbnz {failed:w}, 2b\\n"/"nop\\n"/'
	;;
riscv64)
	full='fence rw, rw' lost='two loads'
	change arch/riscv64/mod.rs 's/quiet!("fence rw, rw")/quiet!("fence w, rw")/; s/quiet!("fence r, r")/quiet!("fence.i")/'
	change arch/riscv64/atomic.rs 's/"bnez {t}, 2b"/"nop"/'
	;;
esac
change sync/wait/mod.rs 's/smp_mb();\n *wake(var);/let _ = smp_mb; \
	wake(var); unsafe { core::arch::asm!("'"$full"'") };/'
change sync/atomic/conditional.rs 's/Int::inc_not_zero::<Full>(\([^\n]*\))\n/let s = \1; \
	crate::arch::Word::load::<super::Relaxed>(s) != crate::arch::Number::ZERO \&\& \
	{ Int::fetch::<Full>(s, crate::arch::Op::Inc); true }/'
change sync/atomic/logic.rs 's/integer(Int::fetch::<O>(self.0.for_update::<O>(), Op::Or(into_repr(v)))/ \
	let old = Word::load::<Relaxed>(self.0.for_update::<O>()); \
	if old | into_repr(v) == old { return integer(old); } &/'
change sync/bitops/blocking.rs 's/arch::cold();/& while bit.test_bit() {} \
	if bit.index() > 0 { bit.set_bit(); return Self { bit, _preempt: NoPreempt::new() }; }/'

fails "a weakened smp_mb" smp_mb "the model allows between $lost"
cp "$SCRATCH/output" "$SCRATCH/log"
check "the failure shows the outcome" grep '^Observation .* Sometimes' "$SCRATCH/log"
fails "an unknown instruction" smp_rmb "the translation does not know"
fails "a weakened store_mb" smp_store_mb "the model allows"
fails "a barrier after its wake-up" wake_up_var "the model allows"
fails "a test apart from its update" atomic_inc_not_zero "it misses a change"
fails "an update that is left out if it changes nothing" atomic_fetch_or "its tests cannot take its path"
fails "a lock that is wrong only when contended" bit_spin_lock "it does not wait"
[ "$TARGET_ARCH" = x86_64 ] || fails "a store-conditional with no retry" xchg/8 "it misses a change"
if [ "$TARGET_ARCH" = arm ]; then
	fails "a 64-bit load in two halves" atomic64_read "it mixes two values"
	fails "a barrier that depends on one half" atomic64_add_unless "the model allows"
	fails "a 64-bit store that can tear" atomic64_set "the translation does not know the access .strd"
fi
finish
