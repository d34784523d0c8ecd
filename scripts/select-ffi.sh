#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# select-ffi.sh HEADER OBJECT...: prints a C file that includes each of katomic's C files that the
# objects call. HEADER tells which file defines a function: each file's declarations follow a
# comment that begins with its name.

header=$1
shift

for object; do
	# The object of a module without a crate is empty.
	$NM -u "$object" 2>/dev/null
done | awk '
	FILENAME == "-" { wanted[$NF] = 1; next }
	/^.\* [a-z_]+\.c/ { file = $2; sub(/\.c.*/, ".c", file) }
	match($0, /katomic_[A-Za-z0-9_]+[(;]/) && substr($0, RSTART, RLENGTH - 1) in wanted && !seen[file]++ {
		print "#include \"" file "\""
	}' - "$header"
