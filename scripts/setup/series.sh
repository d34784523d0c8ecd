# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Chooses the kernel series. Debian offers about two at a time, and drops each within months.

# Reads lines that start with a version. Prints their series in ascending order, without those that
# are too old for katomic.
usable_series() {
	local series
	sed -nE 's/^([0-9]+\.[0-9]+)([^0-9].*)?$/\1/p' | sort -uV | while read -r series; do
		! is_at_least "$series" "$OLDEST_KERNEL" || echo "$series"
	done
}

# Prints the newest of the series on standard input that katomic is written for, or else the oldest.
best_series() {
	local series best=
	while read -r series; do
		if [[ ! $best ]] || is_at_least "$NEWEST_KERNEL" "$series"; then best=$series; fi
	done
	echo "$best"
}

# Prints the series for which the cache has the source, or with KERNEL=debian a chosen release.
cached_series() {
	local pattern="source/linux-+([0-9]).+([0-9])"
	[[ $KERNEL == test ]] || pattern="debian/choice-+([0-9]).+([0-9])-${RELEASE:-}"
	(cd "$CACHE" 2>/dev/null && shopt -s extglob && compgen -G "$pattern/.complete" || true) |
		sed 's/^[a-z]*\/[a-z]*-//' | usable_series
}

# Prints the series that Debian offers now: as source, or with KERNEL=debian as a kernel for $RELEASE.
offered_series() {
	if [[ $KERNEL == test ]]; then
		with_trixie amd64 trixie_cache pkgnames linux-source- | sed 's/^linux-source-//'
	else
		with_trixie amd64 stock_releases "${RELEASE:-}"
	fi | usable_series
}

other_choices() {
	if [[ $KERNEL == test ]]; then
		echo "KSRC=<a Linux source tree> builds any series."
	else
		echo "RELEASE is a flavour (rt, cloud) or a whole release; the plain ones are:" \
			"$(with_trixie amd64 stock_releases '' | tail -n 4 | xargs)"
	fi
}

# Sets KVER if the user has not, and checks that the cache or Debian has that series. Sets SERIES to
# `usual` if it is the one that a plain `make` uses, and otherwise to `other`.
choose_series() {
	local cached offered what=source where="is in the cache"
	[[ $KERNEL == test ]] || what="kernel${RELEASE:+ for RELEASE=$RELEASE}"
	cached=$(cached_series)
	if [[ ! $cached ]] || { [[ $KVER ]] && ! grep -qxF "$KVER" <<<"$cached"; }; then
		offered=$(offered_series) where="Debian offers"
		[[ $offered ]] || die "Debian offers no $what of Linux $OLDEST_KERNEL or later. $(other_choices)"
		[[ ! $KVER ]] || grep -qxF "$KVER" <<<"$offered" ||
			die "Debian offers no $what of Linux $KVER; it has ${offered//$'\n'/ and }." \
				"Give one of those as KVER. $(other_choices)"
	fi
	local usual
	usual=$(best_series <<<"${cached:-$offered}")
	[[ $KVER ]] || say "using Linux $usual, which $where; KVER chooses another series."
	export KVER=${KVER:-$usual} SERIES=other
	[[ $KVER != "$usual" ]] || SERIES=usual
}

# Sets KVER and SERIES for the user's own tree in $KSRC.
read_own_series() {
	KVER=$(sed -nE 's/^(VERSION|PATCHLEVEL) = *//p' "$KSRC/Makefile" | paste -sd.)
	is_at_least "$KVER" "$OLDEST_KERNEL" ||
		die "KSRC=$KSRC is Linux $KVER, which is too old: katomic needs $OLDEST_KERNEL or later."
	export KVER SERIES=other
}

# Prints the series that Debian offers or the cache has, in ascending order, with a star after the
# one that a plain `make` uses.
list_series() {
	need_debian_host
	KERNEL=test KVER=
	choose_series
	{ cached_series && offered_series; } | usable_series | sed "s/^$KVER\$/&*/"
}
