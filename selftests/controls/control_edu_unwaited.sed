# SPDX-License-Identifier: GPL-2.0
# Fault: a request puts its reference when it is submitted, so unbinding does not wait for its end.
s/Option<Reference>/Option<()>/
s/ Reference,//
s/Some(reference);/{ drop(reference); Some(()) };/
s/let Some(reference) = request/let Some(()) = request/
/^        drop(reference);/d
