# SPDX-License-Identifier: GPL-2.0
"""`make prove`: has herd7 judge the compiled operations by the formal memory models."""
