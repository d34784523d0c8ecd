#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# deb.sh [DIR]: writes the Debian packages for the chosen kernel into DIR, or katomic's folder.

. "$(dirname "$0")/../setup/target.sh"

maintainer() {
	local name=${DEBFULLNAME:-$(own_git config user.name 2>/dev/null)}
	local email=${DEBEMAIL:-$(own_git config user.email 2>/dev/null)}
	if [[ $email == *'<'*'>' ]]; then
		trim "$email"
	elif [[ $email == *@*.* ]]; then
		echo "$(trim "${name:-katomic}") <$(trim "$email")>"
	else
		echo "katomic <katomic@packages.invalid>"
	fi
}

debian_architecture() {
	describe_kernel "$KDIR" || ARCH_DEBIAN=
	echo "${ARCH_DEBIAN:-$(dpkg --print-architecture)}"
}

# fill TEMPLATE: prints it with each @WORD@ replaced.
fill() {
	local text key
	text=$(<"$1")
	for key in "${!words[@]}"; do text=${text//"@$key@"/"${words[$key]}"}; done
	printf '%s\n' "$text"
}

# Stages the source package. A file is made executable if it starts with #!, whatever its mode is in
# the checkout.
stage_source() {
	local dir=source/usr/src/katomic-${words[VERSION]} file
	mkdir -p "$dir"
	source_files | grep -vE '^(\.|LICENSE$|packaging/)' | tar -C "$ROOT" -c -T - | tar -C "$dir" -x
	chmod -R u=rwX,go=rX "$dir"
	find "$dir" -type f | while read -r file; do
		if [[ $(head -c 3 "$file") == '#!/' ]]; then chmod 755 "$file"; else chmod 644 "$file"; fi
	done
}

dkms_conf() {
	local module index=0
	printf '%s\n' 'PACKAGE_NAME="katomic"' 'PACKAGE_VERSION="#MODULE_VERSION#"'
	for module in "${samples[@]}"; do
		# Only some kernels build this one, and DKMS fails if a module that it lists is missing.
		[[ $module != samples/edu ]] || continue
		printf '%s\n' "BUILT_MODULE_NAME[$index]=\"${module##*/}\"" \
			"BUILT_MODULE_LOCATION[$index]=\"${module%/*}\"" "DEST_MODULE_LOCATION[$index]=\"/updates/dkms\""
		index=$((index + 1))
	done
	sed '1,/^# The rest is the same/d' "$ROOT/samples/standalone/dkms.conf"
	cat <<-'EOF'
		# DKMS would move the files of katomic-modules aside, so it leaves that package's kernel alone.
		if [ -d "$install_tree/$release/updates/katomic" ]; then
		  BUILD_EXCLUSIVE_KERNEL="^has-katomic-modules"
		  case $action in autoinstall | kernel_postinst) AUTOINSTALL= ;; esac
		fi
	EOF
}

# Kbuild strips each module and signs it if it has the key. The selftests use the installed samples.
stage_modules() {
	local release=${words[RELEASE]} module unsigned=()
	local tree=selftests/usr/lib/katomic/$release installed=modules/usr/lib/modules/$release/updates/katomic
	[[ -r $KDIR/certs/signing_key.pem ]] || unsigned=(CONFIG_MODULE_SIG_ALL=)
	sh "$ROOT/scripts/kbuild.sh" "$KDIR" "$BUILD" -s INSTALL_MOD_PATH="$PWD/stripped" INSTALL_MOD_STRIP=1 \
		DEPMOD=true CONFIG_MODULE_COMPRESS_ALL= "${unsigned[@]}" modules_install
	rm "$tree/katomic/modules/$release"/*
	find stripped -name '*.ko' -exec mv -t "$tree/katomic/modules/$release" {} +
	mkdir -p "$installed"
	for module in "${samples[@]}"; do mv "$tree/katomic/modules/$release/${module##*/}.ko" "$installed"; done
}

write_debian_folder() {
	local file
	mkdir -p debian/source
	echo '3.0 (native)' >debian/source/format
	for file in control rules changelog copyright; do fill "$ROOT/packaging/debian/$file" >"debian/$file"; done
	sed -i '/^# SPDX/d' debian/changelog
	chmod +x debian/rules
	for file in postinst postrm; do
		fill "$ROOT/packaging/debian/depmod.sh" >"debian/katomic-modules-${words[NAME]}.$file"
	done
	dkms_conf >debian/katomic-dkms.dkms
}

package() {
	local work=$BUILD/deb deb
	rm -rf "$work"
	mkdir -p "$work/katomic"
	cd "$work/katomic"
	INSTALL_PATH=selftests/usr/lib/katomic/${words[RELEASE]} bash "$ROOT/scripts/targets/kselftest.sh" install \
		2> >(grep -v '^katomic: as root' >&2)
	mapfile -t samples < <(sed -n '/^selftests/d; s/\.o$//p' "$BUILD/modules.order")
	stage_modules
	stage_source
	write_debian_folder
	forget_stock_compilers
	logged "$work/log" dpkg-buildpackage --build=binary --no-sign --no-check-builddeps --no-pre-clean \
		--host-arch "$(debian_architecture)"
	for deb in "$work"/*.deb; do
		mv "$deb" "$destination"
		say "wrote ${deb##*/}"
	done
}

destination=$(absolute "${1:-$ROOT}")
[[ -w $destination ]] || die "cannot write the packages to $destination. Run $0 <another folder>."
umask 022
need_packages dpkg-dev:dpkg-buildpackage debhelper:dh dh-dkms:dh_dkms
use_own_or_test_kernel
check_kernel_folder
export SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(source_date)}
declare -A words=(
	[VERSION]=$(<"$ROOT/VERSION") [RELEASE]=$(kernel_release) [MAINTAINER]=$(maintainer)
	[NAME]=$(kernel_release | tr '[:upper:]' '[:lower:]' | tr -c 'a-z0-9+.\n' -)
	[DATE]=$(date -Rud "@$SOURCE_DATE_EPOCH")
)
locked "$BUILD/deb" package
