/* SPDX-License-Identifier: GPL-2.0 */
/* Notes for objtool, which the kernel's own link drops too. */
SECTIONS { /DISCARD/ : { *(.discard.*) } } INSERT AFTER .bss;
SECTIONS {
	.altinstructions : { alternatives = .; *(.altinstructions) alternatives_end = .; }
} INSERT AFTER .rodata;
