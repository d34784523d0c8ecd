# SPDX-License-Identifier: GPL-2.0
"""The orderings in src/ that no litmus test shows to be needed, and why.

Each quotation must still be in the source, so a change to one of these fails too.
"""

from typing import NamedTuple


class Exemption(NamedTuple):
    file: str
    heading: str
    quotation: str
    reason: str


_NO_SMP = "only a kernel without SMP has it"

EXEMPTIONS = (
    Exemption(
        "src/cpu/percpu/dynamic.rs",
        "fn too_large_for_stack",
        "barrier();",
        "it only keeps the compiler from merging two functions",
    ),
    Exemption(
        "src/cpu/percpu/tags.rs",
        "fn announce_waiter",
        "smp::on_each_cpu(|_| smp_mb())",
        "the cross-CPU call itself orders enough",
    ),
    Exemption(
        "src/ffi/local_lock.c",
        "#ifdef CONFIG_PREEMPT_RT bool katomic_local_lock",
        "WRITE_ONCE(part->ready, true); } barrier();",
        "it keeps the kernel's own lock from being read before it is initialised",
    ),
    Exemption("src/sync/spinlock.rs", "fn lock", "held.xchg(true, Acquire)", _NO_SMP),
    Exemption("src/sync/spinlock.rs", "fn unlock", "held.store(false, Release)", _NO_SMP),
    Exemption(
        "src/service/trace.rs",
        "fn clear",
        "discarded.try_update(Release,",
        "a relaxed update would continue the reader's release sequence too",
    ),
    Exemption(
        "src/service/workqueue.rs",
        "fn for_calls",
        "if registry.call_queue.load(Acquire).is_null()",
        "the pointer is loaded again before it is used",
    ),
    Exemption(
        "src/service/lifetime/owner.rs",
        "fn create",
        "cmpxchg(ptr::null_mut(), address, Full)",
        "a release would do",
    ),
)
