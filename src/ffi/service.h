/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What hotplug.c needs of service.c. A hold of the hotplug lock is recorded as
 * a call is, so a chain of waits is followed through that lock too.
 */
#ifndef KATOMIC_SERVICE_H
#define KATOMIC_SERVICE_H

#include <linux/types.h>

struct katomic_call {
	struct list_head in_service, in_module;
	struct task_struct *task;
	struct katomic_service *awaited;
};

int katomic_watch_unload(void);
/* As katomic_service_await(), for every hold. */
bool katomic_await_holds(void);
void katomic_hold_add(struct katomic_call *hold);
/* Returns any hold of the current task. */
struct katomic_call *katomic_hold_find(void);
void katomic_call_remove(struct katomic_call *call);

#endif /* KATOMIC_SERVICE_H */
