// SPDX-License-Identifier: GPL-2.0
/*
 * Wrappers of the debugfs functions, which are inline stubs without
 * CONFIG_DEBUG_FS and then have no bindings.
 */

#include <linux/debugfs.h>
#include <linux/module.h>

#include "helpers.h"

/*
 * Returns whether the module's init has succeeded, and its unloading has not
 * begun. Otherwise the caller must fail the open. Built-in code is never freed,
 * so it may always open.
 *
 * After a failed open the VFS still reads the file's operations, by which time a
 * module whose init failed may have been freed. So the file gets debugfs's own
 * operations back, while debugfs still holds off its removal.
 */
bool katomic_debugfs_may_open(struct inode *inode, struct file *file)
{
#ifdef MODULE
	if (READ_ONCE(THIS_MODULE->state) != MODULE_STATE_LIVE) {
		replace_fops(file, fops_get(inode->i_fop));
		return false;
	}
#endif
	return true;
}

/* Returns NULL, which is not an error, if debugfs is configured out or turned off. */
struct dentry *katomic_debugfs_create_dir(const char *name, struct dentry *parent)
{
	return debugfs_initialized() ? debugfs_create_dir(name, parent) : NULL;
}

/*
 * debugfs protects only open() against the file's removal. Every other
 * operation must call katomic_debugfs_get() before it uses the file's data.
 *
 * Rust does not know whether there is a THIS_MODULE, so the first call adds that
 * to a copy of @fops. All calls must pass the same operations, one at a time.
 */
struct dentry *katomic_debugfs_create_file(const char *name, unsigned short mode,
					   struct dentry *parent, void *data,
					   const struct file_operations *fops)
{
	static struct file_operations owned;

	if (!owned.open) {
		owned = *fops;
		owned.owner = THIS_MODULE;
	}
	return debugfs_create_file_unsafe(name, mode, parent, data, &owned);
}

/*
 * Returns the file's data, and blocks its removal until katomic_debugfs_put().
 * Returns NULL if the file has been removed.
 */
void *katomic_debugfs_get(const struct file *file)
{
	return debugfs_file_get(file->f_path.dentry) ? NULL : file_inode(file)->i_private;
}

void katomic_debugfs_put(const struct file *file)
{
	debugfs_file_put(file->f_path.dentry);
}

void katomic_debugfs_remove(struct dentry *dentry)
{
	debugfs_remove(dentry);
}
