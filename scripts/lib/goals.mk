# SPDX-License-Identifier: GPL-2.0
#
# The goals on the command line that name one of Kbuild's outputs. A Makefile must pass them on as
# phony targets, because make would take an old file of that name for an up-to-date one.

katomic-files := $(filter %.ko %.o %.i %.s %.lst %.ll %.rsi compile_commands.json,$(MAKECMDGOALS))
