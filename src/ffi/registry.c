// SPDX-License-Identifier: GPL-2.0
/*
 * How the modules that use katomic find their common registry.
 *
 * Each module has its own copy of the library, so they share no symbol. Instead
 * the registry begins with a wait queue entry, which is added to one of the
 * kernel's hashed bit wait queues, where every module can find it. The entry
 * waits for a bit at address 0, so nothing ever wakes it. Its wake function is
 * the kernel's, so it stays valid after the module that added it is unloaded.
 */

#include <linux/rcupdate.h>
#include <linux/slab.h>
#include <linux/wait_bit.h>

#include "helpers.h"

void *katomic_registry;

/*
 * Returns the registry that has this @tag. If there is none, it publishes @new
 * under that tag and returns it. With a NULL @new it only searches.
 */
void *katomic_find_or_publish(int tag, void *new)
{
	struct wait_queue_head *queue = bit_waitqueue(NULL, tag);
	struct wait_bit_queue_entry *entry;

	guard(spinlock_irq)(&queue->lock);
	list_for_each_entry(entry, &queue->head, wq_entry.entry)
		if (entry->wq_entry.func == wake_bit_function && !entry->key.flags &&
		    entry->key.bit_nr == tag)
			return entry;
	entry = new;
	if (entry) {
		*entry = (struct wait_bit_queue_entry){
			.key.bit_nr = tag,
			.wq_entry.func = wake_bit_function,
		};
		__add_wait_queue(queue, &entry->wq_entry);
	}
	return entry;
}

/* @object must begin with room for an rcu_head. */
void katomic_kfree_rcu(void *object)
{
	struct { struct rcu_head head; } *start = object;

	kfree_rcu(start, head);
}
