//! Monotone functions of a distance, such as `1 - d` or `round((1 / (1 + d))::numeric, 2)`.

use crate::pg::nodes::{Call, Expr};
use acorn_core::Metric;
use pgrx::pg_sys::{self, Datum, Oid};

/// More than the relative error of one operation on `real`, and the absolute one on `numeric`.
const RELATIVE_ERROR: f64 = 1e-6;
const ABSOLUTE_ERROR: f64 = 1e-15;
/// A cast from `real` to `numeric` keeps six digits, so it may move a value by 5e-6 of itself.
const SIX_DIGITS_ERROR: f64 = 6e-6;

#[derive(Clone, Copy)]
enum Step {
    Add(f64),
    /// Adds a value that is known only at run time.
    Shift,
    Scale(f64),
    /// Rounds to six significant digits.
    SixDigits,
    Reciprocal,
    Power(f64),
    Exp,
    Ln,
    /// Rounds to a multiple of this unit, in any direction.
    Round(f64),
}

impl Step {
    fn reverses(self) -> bool {
        matches!(self, Self::Reciprocal) || matches!(self, Self::Scale(factor) if factor < 0.0)
    }

    /// The range of the result, if the step is monotone over the range of its input.
    fn image(self, [low, high]: [f64; 2]) -> Option<[f64; 2]> {
        let [low, high] = match self {
            Self::Add(term) => [low + term, high + term],
            Self::Shift => [f64::NEG_INFINITY, f64::INFINITY],
            Self::Scale(factor) if factor != 0.0 => [low * factor, high * factor],
            Self::Reciprocal if low > 0.0 => [1.0 / low, 1.0 / high],
            Self::Power(power) if low >= 0.0 && power > 0.0 => [low.powf(power), high.powf(power)],
            Self::SixDigits => [low, high],
            Self::Exp => [low.exp(), high.exp()],
            Self::Ln if low > 0.0 => [low.ln(), high.ln()],
            Self::Round(unit) => [low - unit, high + unit],
            _ => return None,
        };
        Some(if self.reverses() { [high, low] } else { [low, high] })
    }

    /// Turns a bound on the result into one on the input, erring on the wide side. `side` is 1
    /// for an upper bound and -1 for a lower one. NaN stands for no bound.
    fn preimage(self, bound: f64, side: f64) -> f64 {
        let bound = bound + side * (bound.abs() * RELATIVE_ERROR + ABSOLUTE_ERROR);
        match self {
            Self::Add(term) => bound - term + side * term.abs() * RELATIVE_ERROR,
            Self::Scale(factor) => bound / factor,
            Self::Reciprocal if bound > 0.0 => 1.0 / bound,
            Self::Power(power) if bound >= 0.0 => bound.powf(1.0 / power),
            Self::SixDigits => bound + side * bound.abs() * SIX_DIGITS_ERROR,
            Self::Exp => bound.ln(),
            Self::Ln => bound.exp(),
            Self::Round(unit) => bound + side * unit,
            Self::Shift | Self::Reciprocal | Self::Power(_) => f64::NAN,
        }
    }
}

/// A chain of strict steps, each of which keeps NaN, from the outermost to the distance.
pub struct Curve(Vec<Step>);

impl Curve {
    /// Takes `expression` apart down to a call that `distance` recognises.
    pub fn parse<D>(mut expression: Expr, metric: Metric, distance: impl Fn(Call) -> Option<D>) -> Option<(Self, D)> {
        let mut steps = Vec::new();
        let found = loop {
            let call = expression.plain_call()?;
            if let Some(found) = distance(call) {
                break found;
            }
            expression = peel(call, &mut steps)?;
        };
        Some((Self(steps), found)).filter(|(curve, _)| curve.is_monotone(metric))
    }

    /// Takes `expression` apart as far as it can. The curve may turn: see `is_monotone`.
    pub fn split(mut expression: Expr) -> (Self, Expr) {
        let mut steps = Vec::new();
        while let Some(operand) = expression.plain_call().and_then(|call| peel(call, &mut steps)) {
            expression = operand;
        }
        (Self(steps), expression)
    }

    /// Whether it never turns, over the distances that the metric can give.
    pub fn is_monotone(&self, metric: Metric) -> bool {
        self.is_monotone_over(match metric {
            Metric::InnerProduct => [f64::NEG_INFINITY, f64::INFINITY],
            Metric::Cosine => [0.0, 2.0],
            Metric::L2 | Metric::L1 => [0.0, f64::INFINITY],
        })
    }

    pub fn is_monotone_over(&self, range: [f64; 2]) -> bool {
        self.0.iter().rev().try_fold(range, |range, step| step.image(range)).is_some()
    }

    /// Whether it makes ties of values that differ by more than an error of arithmetic.
    pub fn rounds(&self) -> bool {
        self.0.iter().any(|step| matches!(step, Step::Round(_)))
    }

    pub fn decreases(&self) -> bool {
        self.0.iter().filter(|step| step.reverses()).count() % 2 == 1
    }

    /// `d + 0` is how SQL users ask the planner to leave an index alone.
    pub fn declines_index(&self) -> bool {
        matches!(self.0[..], [Step::Add(0.0)])
    }

    /// A distance beyond which the curve has passed `value`.
    pub fn reach(&self, value: f64) -> Option<f64> {
        let mut side = if self.decreases() { -1.0 } else { 1.0 };
        let mut bound = value;
        for step in &self.0 {
            bound = step.preimage(bound, side);
            if step.reverses() {
                side = -side;
            }
        }
        (!bound.is_nan()).then_some(bound)
    }
}

/// Appends the steps of one call, outermost first, and returns the argument that varies.
fn peel(call: Call, steps: &mut Vec<Step>) -> Option<Expr> {
    use pg_sys::*;
    let first = call.argument(0)?;
    let second = || constant(call.argument(1)?);
    let step = match call.function {
        F_FLOAT8PL | F_FLOAT4PL | F_FLOAT48PL | F_FLOAT84PL | F_NUMERIC_ADD | F_INT8PL | F_INT48PL | F_INT84PL => {
            return peel_sum(call, 1.0, steps);
        }
        F_FLOAT8MI | F_FLOAT4MI | F_FLOAT48MI | F_FLOAT84MI | F_NUMERIC_SUB | F_INT8MI | F_INT48MI | F_INT84MI => {
            return peel_sum(call, -1.0, steps);
        }
        function @ (F_FLOAT8MUL | F_FLOAT4MUL | F_FLOAT48MUL | F_FLOAT84MUL | F_NUMERIC_MUL | F_FLOAT8DIV
        | F_FLOAT4DIV | F_FLOAT48DIV | F_FLOAT84DIV | F_NUMERIC_DIV) => {
            let divides = matches!(function, F_FLOAT8DIV | F_FLOAT4DIV | F_FLOAT48DIV | F_FLOAT84DIV | F_NUMERIC_DIV);
            if let Some(factor) = constant(first) {
                steps.push(Step::Scale(factor));
                steps.extend(divides.then_some(Step::Reciprocal));
                return call.argument(1);
            }
            let factor = if divides { 1.0 / second()? } else { second()? };
            factor.is_finite().then_some(Step::Scale(factor))?
        }
        F_FLOAT8UM | F_FLOAT4UM | F_NUMERIC_UMINUS => Step::Scale(-1.0),
        F_FLOAT4_FLOAT8 | F_FLOAT8_FLOAT4 | F_NUMERIC_FLOAT8 | F_FLOAT8_NUMERIC | F_FLOAT4_NUMERIC | F_NUMERIC_INT8
        | F_FLOAT8_INT8 | F_INT4_INT8 => Step::Scale(1.0),
        F_NUMERIC_FLOAT4 => Step::SixDigits,
        F_ABS_FLOAT8 | F_FLOAT8ABS => Step::Power(1.0),
        F_SQRT_FLOAT8 | F_DSQRT | F_SQRT_NUMERIC => Step::Power(0.5),
        F_DPOW | F_POW_FLOAT8_FLOAT8 | F_POWER_FLOAT8_FLOAT8 => Step::Power(second()?),
        F_EXP_FLOAT8 | F_DEXP => Step::Exp,
        F_LN_FLOAT8 => Step::Ln,
        F_ROUND_FLOAT8 | F_FLOOR_FLOAT8 | F_CEIL_FLOAT8 | F_CEILING_FLOAT8 | F_TRUNC_FLOAT8 | F_FLOOR_NUMERIC
        | F_CEIL_NUMERIC | F_CEILING_NUMERIC | F_INT4_FLOAT8 | F_INT8_FLOAT8 => Step::Round(1.0),
        F_ROUND_NUMERIC_INT4 | F_TRUNC_NUMERIC_INT4 => Step::Round(10f64.powf(-second()?)),
        F_NUMERIC_NUMERIC_INT4 => {
            // The low 11 bits of a type modifier, less the header size, are the signed scale.
            let scale = (second()? as i32 - VARHDRSZ as i32) << 21 >> 21;
            Step::Round(10f64.powi(-scale))
        }
        _ => return None,
    };
    steps.push(step);
    Some(first)
}

/// `left + sign * right`, where one side is fixed.
fn peel_sum(call: Call, sign: f64, steps: &mut Vec<Step>) -> Option<Expr> {
    let [left, right] = call.operands()?;
    let term = |node, sign: f64| constant(node).map_or(Step::Shift, |c| Step::Add(sign * c));
    if right.is_fixed() {
        steps.push(term(right, sign));
        return Some(left);
    }
    left.is_fixed().then(|| {
        steps.push(term(left, 1.0));
        steps.extend((sign < 0.0).then_some(Step::Scale(-1.0)));
        right
    })
}

/// The value of a finite numeric constant.
pub fn constant(node: Expr) -> Option<f64> {
    let constant = node.get::<pg_sys::Const>().filter(|constant| !constant.constisnull)?;
    // SAFETY: a Const that is not NULL holds a value of its type.
    unsafe { number(constant.constvalue, constant.consttype) }.filter(|value| value.is_finite())
}

/// Reads a value of any built-in number type.
///
/// # Safety
/// `datum` is a value of the type `of_type`.
pub unsafe fn number(datum: Datum, of_type: Oid) -> Option<f64> {
    let bits = datum.value();
    Some(match of_type {
        pg_sys::FLOAT8OID => f64::from_bits(bits as u64),
        pg_sys::FLOAT4OID => f32::from_bits(bits as u32).into(),
        pg_sys::INT2OID => (bits as i16).into(),
        pg_sys::INT4OID => (bits as i32).into(),
        pg_sys::INT8OID => bits as i64 as f64,
        // SAFETY: the function takes one numeric.
        pg_sys::NUMERICOID => unsafe {
            pgrx::direct_function_call(pg_sys::numeric_float8_no_overflow, &[Some(datum)])?
        },
        _ => return None,
    })
}
