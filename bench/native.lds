/* SPDX-License-Identifier: GPL-2.0 */
/* Discard the annotations for objtool, as the kernel's own link does. */
SECTIONS { /DISCARD/ : { *(.discard.*) } } INSERT AFTER .bss;
SECTIONS {
	.altinstructions : { alternatives = .; *(.altinstructions) alternatives_end = .; }
} INSERT AFTER .rodata;
