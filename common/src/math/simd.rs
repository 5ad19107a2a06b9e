//! Eight-lane arithmetic that gives the same bits on every CPU.
//!
//! Every kernel works on [`Block`]s of eight doubles, whatever the width of the registers, and uses only operations
//! that IEEE 754 defines exactly: no fused multiply-add, no native minimum, no library sine.

use fearless_simd::{Fallback, Level};

use crate::error::{Result, lookup};
use crate::refuse;

/// The instruction set that the kernels run on.
#[derive(Clone, Copy, Debug)]
pub enum SimdPath {
    Scalar(Fallback),
    #[cfg(target_arch = "x86_64")]
    Avx2(fearless_simd::Avx2),
    #[cfg(target_arch = "x86_64")]
    Avx512(fearless_simd::Avx512),
    #[cfg(target_arch = "aarch64")]
    Neon(fearless_simd::Neon),
}

impl Default for SimdPath {
    fn default() -> Self {
        Self::Scalar(Fallback::new())
    }
}

impl SimdPath {
    /// The paths that this CPU has, narrowest first.
    pub fn available() -> Vec<Self> {
        let level = Level::new();
        let mut paths = vec![Self::Scalar(Fallback::new())];
        #[cfg(target_arch = "x86_64")]
        paths.extend(level.as_avx2().map(Self::Avx2).into_iter().chain(level.as_avx512().map(Self::Avx512)));
        #[cfg(target_arch = "aarch64")]
        paths.extend(level.as_neon().map(Self::Neon));
        paths
    }

    pub fn widest() -> Self {
        Self::available().pop().expect("the scalar path is always there")
    }

    pub fn named(name: &str) -> Result<Self> {
        let name = lookup("vector path", name, &["scalar", "avx2", "avx512", "neon"].map(|name| (name, name)))?;
        let paths = Self::available();
        match paths.iter().find(|path| path.name() == name) {
            Some(path) => Ok(*path),
            None => {
                let names: Vec<_> = paths.iter().map(|path| path.name()).collect();
                refuse!("this CPU has no {name} path; use one of: {}", names.join(", "))
            }
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Scalar(_) => "scalar",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "avx512",
            #[cfg(target_arch = "aarch64")]
            Self::Neon(_) => "neon",
        }
    }
}

/// Compiles `$body` once for each path and runs the chosen one. What it calls must be `#[inline(always)]`, or that
/// part is compiled without the path's instructions.
macro_rules! vectorize {
    (@run $simd:ident, $body:expr) => {
        fearless_simd::Simd::vectorize($simd, #[inline(always)] || $body)
    };
    ($path:expr, $simd:ident => $body:expr) => {
        match $path {
            $crate::math::SimdPath::Scalar($simd) => vectorize!(@run $simd, $body),
            #[cfg(target_arch = "x86_64")]
            $crate::math::SimdPath::Avx2($simd) => vectorize!(@run $simd, $body),
            #[cfg(target_arch = "x86_64")]
            $crate::math::SimdPath::Avx512($simd) => vectorize!(@run $simd, $body),
            #[cfg(target_arch = "aarch64")]
            $crate::math::SimdPath::Neon($simd) => vectorize!(@run $simd, $body),
        }
    };
}
pub(crate) use vectorize;
