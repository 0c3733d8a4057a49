//! The instructions that a kernel is written in.

/// Declares methods that take words, and give a word or a mask.
macro_rules! declare {
    ($result:ident: $($name:ident($($argument:ident),*)),* $(,)?) => {
        $(fn $name(self, $($argument: Self::Word),*) -> Self::$result;)*
    };
}

/// Some invocations side by side. A value of this type is the proof that the processor has its instructions.
///
/// Every instruction is exact, so that all kinds of lanes give the same bits.
#[allow(missing_docs)]
pub trait Lanes: Copy {
    const COUNT: usize;
    /// 32 bits for each invocation: a float, or an integer.
    type Word: Copy;
    /// A truth for each.
    type Mask: Copy;

    // `u` is for unsigned integers, `s` for signed ones and `f` for floats.
    declare!(Word: add(a, b), sub(a, b), mul(a, b), umin(a, b), umax(a, b), smin(a, b), smax(a, b));
    declare!(Word: and(a, b), or(a, b), xor(a, b), shl(a, b), ushr(a, b), sshr(a, b), count_ones(a));
    declare!(Word: fadd(a, b), fsub(a, b), fmul(a, b), fdiv(a, b), fma(a, b, c), sqrt(a), floor(a), round(a));
    // If either is NaN, these give the second.
    declare!(Word: fmin(a, b), fmax(a, b));
    // Between floats, and signed integers or the halves in a word's low bits.
    declare!(Word: widen_int(a), to_int(a), widen_half(a), to_half(a));
    declare!(Mask: eq(a, b), ult(a, b), slt(a, b), feq(a, b), flt(a, b), fle(a, b));

    fn splat(self, bits: u32) -> Self::Word;
    fn select(self, mask: Self::Mask, accept: Self::Word, reject: Self::Word) -> Self::Word;
    fn both(self, a: Self::Mask, b: Self::Mask) -> Self::Mask;
    fn either(self, a: Self::Mask, b: Self::Mask) -> Self::Mask;
    fn not(self, a: Self::Mask) -> Self::Mask;
    /// A bit for each lane, the first lowest.
    fn bits(self, mask: Self::Mask) -> u32;
    /// The first lane.
    fn first(self, a: Self::Word) -> u32;
    /// For each lane, the word at its `place` among the lanes of both `words`.
    fn pick(self, words: [Self::Word; 2], place: Self::Word) -> Self::Word;
    /// The words of the mask's lanes, in the first lanes.
    fn compress(self, mask: Self::Mask, a: Self::Word) -> Self::Word;
    /// Transposes the four words in each 16 bytes.
    fn transpose(self, words: [Self::Word; 4]) -> [Self::Word; 4];
    /// Asks for memory to be brought into the cache. Any address will do.
    fn prefetch(self, address: *const u32);

    /// # Safety
    /// There is a word for each lane to read.
    unsafe fn read(self, from: *const u32) -> Self::Word;
    /// # Safety
    /// There is a word for each lane to write.
    unsafe fn write(self, to: *mut u32, a: Self::Word);
    /// # Safety
    /// There is a word to write for each lane of the mask.
    unsafe fn write_where(self, to: *mut u32, a: Self::Word, mask: Self::Mask);
    /// # Safety
    /// Each `place` after `start` has a word to read.
    unsafe fn gather(self, start: *const u32, place: Self::Word) -> Self::Word;
    /// Joins four words from each of the first `COUNT / 4` addresses.
    ///
    /// # Safety
    /// They are there to read.
    unsafe fn read_quads(self, from: [*const u32; 4]) -> Self::Word;

    #[inline(always)]
    fn any(self, mask: Self::Mask) -> bool {
        self.bits(mask) != 0
    }

    /// The lanes' numbers, from zero.
    #[inline(always)]
    fn numbers(self) -> Self::Word {
        self.pack(&[0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15])
    }

    #[inline(always)]
    fn pack(self, words: &[u32; 16]) -> Self::Word {
        // SAFETY: no kind has more lanes.
        unsafe { self.read(words.as_ptr()) }
    }

    #[inline(always)]
    fn unpack(self, a: Self::Word) -> [u32; 16] {
        let mut words = [0; 16];
        // SAFETY: no kind has more lanes.
        unsafe { self.write(words.as_mut_ptr(), a) };
        words
    }

    #[inline(always)]
    fn atan(self, a: Self::Word) -> Self::Word {
        self.pack(&each(self.unpack(a), [0; 16], |a, _| f32::from_bits(a).atan().to_bits()))
    }

    // Integers are divided one at a time. As in WGSL, a division by zero leaves the dividend.
    #[inline(always)]
    fn udiv(self, a: Self::Word, b: Self::Word) -> Self::Word {
        self.pack(&each(self.unpack(a), self.unpack(b), |a, b| a.checked_div(b).unwrap_or(a)))
    }

    #[inline(always)]
    fn sdiv(self, a: Self::Word, b: Self::Word) -> Self::Word {
        let divide =
            |a: u32, b: u32| a.cast_signed().checked_div(b.cast_signed()).map_or(a, i32::cast_unsigned);
        self.pack(&each(self.unpack(a), self.unpack(b), divide))
    }
}

#[inline(never)]
fn each(a: [u32; 16], b: [u32; 16], operation: impl Fn(u32, u32) -> u32) -> [u32; 16] {
    std::array::from_fn(|lane| operation(a[lane], b[lane]))
}

/// Defines methods of [`Lanes`], each as an expression of intrinsics.
#[cfg(target_arch = "x86_64")]
macro_rules! define {
    ($result:ident: $($name:ident($($argument:ident $(: $kind:ty)?),*) = $body:expr;)*) => {$(
        #[inline(always)]
        fn $name(self, $($argument: define!(@kind $($kind)?)),*) -> $result {
            // SAFETY: `self` exists only where the processor has these instructions.
            unsafe { $body }
        }
    )*};
    (@kind) => { Word };
    (@kind $kind:ty) => { $kind };
}
#[cfg(target_arch = "x86_64")]
pub(crate) use define;
