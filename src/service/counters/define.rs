// SPDX-License-Identifier: GPL-2.0

//! The macro that names a group's counters.

/// Defines a struct of named per-CPU [counters](crate::counters), or a `static` of such a struct.
///
/// The struct's `new()` allocates the counters, or fails with `ENOMEM`. Each name becomes a method
/// that returns its [`Counter`](crate::counters::Counter), and each `name[length]` a method that
/// returns a [`CounterArray`](crate::counters::CounterArray). The struct dereferences to a
/// [`CounterGroup`](crate::counters::CounterGroup).
///
/// A `static` needs no allocation and no pointer to reach it. It takes one `long` for each counter
/// from the 8 KiB of [static per-CPU memory](crate::define_per_cpu) that all modules share,
/// unless its driver is built into the kernel.
///
/// # Examples
///
/// ```
/// use katomic::{counter_group, counters, debugfs::Dir};
///
/// counter_group! {
///     struct Stats { writes, sizes[4] }
/// }
/// counter_group!(static STATS: Stats);
///
/// let mut dir = Dir::new(c"example")?;
/// counters::export_static(&STATS, &mut dir)?;
///
/// STATS.writes().inc();
/// STATS.sizes().at(2).ok_or(ERANGE)?.inc();
/// assert!(STATS.sizes().iter().map(|bucket| bucket.sum()).eq([0, 0, 1, 0]));
/// ```
#[macro_export]
macro_rules! counter_group {
    (
        $(#[$meta:meta])*
        $vis:vis struct $name:ident {
            $($(#[$($attribute:tt)*])* $counter:ident $([$len:expr])?),+ $(,)?
        }
    ) => {
        $(#[$meta])*
        $vis struct $name($crate::counters::CounterGroup<{ $name::__COUNT }>);

        const _: () = {
            #[allow(non_camel_case_types)]
            enum __Index { $($counter),+ }

            const __MEMBERS: &[$crate::counters::Member] = &$crate::counters::Member::lay_out([$(
                ($crate::__plain_name!($counter), &[$($len)?])
            ),+]);

            #[allow(dead_code)]
            impl $name {
                #[doc(hidden)]
                $vis const __COUNT: $crate::__private::usize = $crate::counters::Member::count(__MEMBERS);

                /// Allocates the counters, all zero.
                $vis fn new() -> $crate::__private::Result<Self> {
                    $crate::counters::CounterGroup::new(__MEMBERS).map(Self)
                }

                #[doc(hidden)]
                $vis const fn __in(
                    counts: &'static $crate::percpu::PerCpu<[$crate::local::Local; $name::__COUNT]>,
                ) -> Self {
                    Self($crate::counters::CounterGroup::in_static(__MEMBERS, counts))
                }

                $($crate::counter_group! {
                    @method $name [$(#[cfg_attr(all(), $($attribute)*)])*] [$vis] $counter
                    (__MEMBERS[__Index::$counter as $crate::__private::usize]) $($len)?
                })+
            }

            impl $crate::__private::Deref for $name {
                type Target = $crate::counters::CounterGroup<{ $name::__COUNT }>;

                #[inline(always)]
                fn deref(&self) -> &Self::Target {
                    &self.0
                }
            }
        };
    };
    ($(#[$($attribute:tt)*])* $vis:vis static $name:ident: $ty:ty $(;)?) => {
        // Inside `cfg_attr`, an attribute's tokens keep the caller's span. So the lint
        // `unsafe_code` still sees an unsafe attribute that the caller passes.
        $(#[cfg_attr(all(), $($attribute)*)])*
        $vis static $name: $ty = {
            $crate::define_per_cpu!(static __KATOMIC_COUNTS: [$crate::local::Local; <$ty>::__COUNT]);
            <$ty>::__in(&__KATOMIC_COUNTS)
        };
    };
    // The caller's attributes come first. If the caller repeats one of ours, the duplicate is then
    // the macro's own, and rustc does not warn about that.
    (@method $name:ident [$($attributes:tt)*] [$($vis:tt)*] $counter:ident $member:tt) => {
        $($attributes)*
        #[allow(missing_docs)]
        #[inline(always)]
        $($vis)* fn $counter(&self) -> $crate::counters::Counter<'_, { $name::__COUNT }> {
            self.0.nth::<{ $member.first() }>()
        }
    };
    (@method $name:ident [$($attributes:tt)*] [$($vis:tt)*] $counter:ident $member:tt $len:expr) => {
        $($attributes)*
        #[allow(missing_docs)]
        #[inline(always)]
        $($vis)* fn $counter(&self) -> $crate::counters::CounterArray<'_, { $name::__COUNT }> {
            self.0.__range(const { $member.first() }, $len)
        }
    };
}
