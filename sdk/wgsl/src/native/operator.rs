//! WGSL's operators and conversions, on scalars.

use anyhow::{Result, bail};
use naga::ScalarKind::{self, Bool, Float, Sint, Uint};
use naga::{BinaryOperator, UnaryOperator};

use super::code::{Code, Word};

/// The largest float that is an `i32`.
const LARGEST_INT: f32 = 2_147_483_520.0;

impl Code {
    pub fn unary(&mut self, operator: UnaryOperator, kind: ScalarKind, a: &Word) -> Word {
        match (operator, kind) {
            (UnaryOperator::Negate, Float) => self.fneg(a),
            (UnaryOperator::Negate, _) => {
                let zero = self.literal(0);
                self.op("sub", &[&zero, a])
            }
            (UnaryOperator::LogicalNot, _) => self.not(a),
            (UnaryOperator::BitwiseNot, _) => self.op_with("xor", a, u32::MAX),
        }
    }

    /// `kind` is that of `a`.
    pub fn binary(&mut self, operator: BinaryOperator, kind: ScalarKind, a: &Word, b: &Word) -> Result<Word> {
        use BinaryOperator::*;
        let power_of_two = b.literal.filter(|bits| kind == Uint && bits.is_power_of_two());
        Ok(match (operator, kind) {
            (And | LogicalAnd, Bool) => self.both(a, b),
            (InclusiveOr | LogicalOr, Bool) => self.either(a, b),
            (Equal, Bool) => {
                let not_b = self.not(b);
                self.select(a, b, &not_b, true)
            }
            (Add, Float) => self.fadd(a, b),
            (Subtract, Float) => self.fsub(a, b),
            (Multiply, Float) => self.fmul(a, b),
            (Divide, Float) => self.fdiv(a, b),
            (Equal, Float) => self.op("feq", &[a, b]),
            (Less, Float) => self.op("flt", &[a, b]),
            (LessEqual, Float) => self.op("fle", &[a, b]),
            (Greater, _) => self.binary(Less, kind, b, a)?,
            (GreaterEqual, _) => self.binary(LessEqual, kind, b, a)?,
            (NotEqual, _) => self.binary(Equal, kind, a, b).map(|equal| self.not(&equal))?,
            (LessEqual, _) => self.binary(Less, kind, b, a).map(|greater| self.not(&greater))?,
            (_, Float | Bool) => bail!("{operator:?} of {kind:?}"),
            (Add, _) => self.op("add", &[a, b]),
            (Subtract, _) => self.op("sub", &[a, b]),
            (Multiply, _) => self.op("mul", &[a, b]),
            (Divide, _) => match power_of_two {
                Some(bits) => self.op_with("ushr", a, bits.ilog2()),
                None => self.op(&by_kind(kind, "div"), &[a, b]),
            },
            (Modulo, _) => match power_of_two {
                Some(bits) => self.op_with("and", a, bits - 1),
                None => {
                    let quotient = self.binary(Divide, kind, a, b)?;
                    let whole = self.op("mul", &[&quotient, b]);
                    self.op("sub", &[a, &whole])
                }
            },
            (Equal, _) => self.op("eq", &[a, b]),
            (Less, _) => self.op(&by_kind(kind, "lt"), &[a, b]),
            (And | LogicalAnd, _) => self.op("and", &[a, b]),
            (InclusiveOr | LogicalOr, _) => self.op("or", &[a, b]),
            (ExclusiveOr, _) => self.op("xor", &[a, b]),
            (ShiftLeft, _) => self.op("shl", &[a, b]),
            (ShiftRight, _) => self.op(&by_kind(kind, "shr"), &[a, b]),
        })
    }

    pub fn convert(&mut self, a: &Word, from: ScalarKind, to: ScalarKind) -> Result<Word> {
        Ok(match (from, to) {
            (Sint | Uint, Sint | Uint) | (Float, Float) | (Bool, Bool) => a.clone(),
            (Bool, _) => {
                let [one, zero] =
                    [if to == Float { 1_f32.to_bits() } else { 1 }, 0].map(|it| self.literal(it));
                self.select(a, &one, &zero, false)
            }
            (_, Bool) => {
                let zero = self.literal(0);
                self.binary(BinaryOperator::NotEqual, from, a, &zero)?
            }
            (Sint, Float) => self.op("widen_int", &[a]),
            (Uint, Float) => {
                let halves = [self.op_with("ushr", a, 16), self.op_with("and", a, 0xffff)];
                let ([high, low], scale) =
                    (halves.map(|it| self.op("widen_int", &[&it])), self.float(65_536.0));
                self.op("fma", &[&high, &scale, &low])
            }
            (Float, Sint) => {
                let capped = self.op_with("fmin", a, LARGEST_INT.to_bits());
                self.op("to_int", &[&capped])
            }
            (Float, Uint) => {
                // What is too large for an `i32` gives its top bit. The part above that is converted apart.
                let positive = self.op_with("fmax", a, 0);
                let above = self.op_with("fsub", &positive, 2_147_483_648_f32.to_bits());
                let above = self.op_with("fmax", &above, 0);
                let parts = [self.op("to_int", &[&positive]), self.convert(&above, Float, Sint)?];
                self.op("or", &[&parts[0], &parts[1]])
            }
            _ => bail!("a conversion from {from:?} to {to:?}"),
        })
    }
}

/// The instruction's name for this kind of number.
pub(super) fn by_kind(kind: ScalarKind, name: &str) -> String {
    match kind {
        Float => format!("f{name}"),
        Sint => format!("s{name}"),
        _ => format!("u{name}"),
    }
}
