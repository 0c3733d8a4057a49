//! WGSL's expressions, each as the words of its scalars.

use anyhow::{Context, Result, bail};
use naga::{
    BinaryOperator, Expression, Handle, Literal, MathFunction, Module, RelationalFunction, ScalarKind,
    TypeInner,
};

use super::code::{Code, Word};
use super::place::{Place, Site, choose};
use super::{Call, Value, layout};

type Id = Handle<Expression>;

impl Call<'_> {
    fn ty(&self, id: Id) -> TypeInner {
        self.info[id].ty.inner_with(&self.kernel.module.types).clone()
    }

    fn kind(&self, id: Id) -> Result<ScalarKind> {
        self.ty(id).scalar_kind().context("arithmetic on a struct or an array")
    }

    /// An expression's value, which is computed now unless it has been.
    pub fn value(&mut self, id: Id) -> Result<Value> {
        if let Some(value) = self.values.get(&id) {
            return Ok(value.clone());
        }
        let value = match self.function.expressions[id] {
            Expression::FunctionArgument(index) => return Ok(self.arguments[index as usize].clone()),
            Expression::GlobalVariable(global) => {
                return Ok(Value::Place(self.kernel.globals[&global].clone()));
            }
            Expression::LocalVariable(local) => {
                return self.locals.get(&local).cloned().map(Value::Place).context("an undeclared variable");
            }
            Expression::Access { base, index } => {
                let index = self.words(index)?.remove(0);
                self.part(base, &index)?
            }
            Expression::AccessIndex { base, index } => {
                let index = self.code.literal(index);
                self.part(base, &index)?
            }
            _ => Value::Words(self.compute(id)?),
        };
        self.values.insert(id, value.clone());
        Ok(value)
    }

    pub fn words(&mut self, id: Id) -> Result<Vec<Word>> {
        let Value::Words(words) = self.value(id)? else { bail!("a pointer as a value") };
        Ok(words)
    }

    pub fn place(&mut self, id: Id) -> Result<Place> {
        let Value::Place(place) = self.value(id)? else { bail!("a value as a pointer") };
        Ok(place)
    }

    fn part(&mut self, base: Id, index: &Word) -> Result<Value> {
        let (module, ty) = (self.kernel.module, self.ty(base));
        match self.value(base)? {
            Value::Place(place) => place.part(self.code, module, index).map(Value::Place),
            Value::Words(words) => choose(self.code, module, &ty, &words, index).map(Value::Words),
        }
    }

    fn compute(&mut self, id: Id) -> Result<Vec<Word>> {
        let (module, function) = (self.kernel.module, self.function);
        Ok(match function.expressions[id] {
            ref it @ (Expression::Literal(_) | Expression::Constant(_) | Expression::ZeroValue(_)) => {
                constant(self.code, module, it)?
            }
            Expression::Compose { ref components, .. } => {
                components.iter().map(|&it| self.words(it)).collect::<Result<Vec<_>>>()?.concat()
            }
            Expression::Splat { size, value } => vec![self.words(value)?.remove(0); size as usize],
            Expression::Swizzle { size, vector, pattern } => {
                let words = self.words(vector)?;
                pattern[..size as usize].iter().map(|&at| words[at as usize].clone()).collect()
            }
            Expression::Load { pointer } if self.info[id].ref_count == 0 => {
                self.place(pointer)?.prefetch(self.code);
                Vec::new()
            }
            Expression::Load { pointer } => self.place(pointer)?.load(self.code, module, &self.active)?,
            Expression::ArrayLength(array) => {
                let place = self.place(array)?;
                let (Site::Buffer { binding, .. }, Some((_, stride))) = (&place.site, place.items(module))
                else {
                    bail!("the length of an array inside a struct");
                };
                vec![self.code.splat(&format!("buffer{binding}.words() / {stride}"))]
            }
            Expression::Unary { op, expr } => {
                let kind = self.kind(expr)?;
                self.words(expr)?.iter().map(|it| self.code.unary(op, kind, it)).collect()
            }
            Expression::Binary { op, left, right } => self.binary(op, left, right)?,
            Expression::Select { condition, accept, reject } => {
                let (masks, accept, reject) =
                    (self.words(condition)?, self.words(accept)?, self.words(reject)?);
                let is_truth = self.kind(id)? == ScalarKind::Bool;
                let each = masks.iter().cycle().zip(accept.iter().zip(&reject));
                each.map(|(mask, (accept, reject))| self.code.select(mask, accept, reject, is_truth))
                    .collect()
            }
            Expression::Relational {
                fun: fun @ (RelationalFunction::All | RelationalFunction::Any),
                argument,
            } => {
                let join = if fun == RelationalFunction::All { Code::both } else { Code::either };
                Vec::from_iter(self.words(argument)?.into_iter().reduce(|a, b| join(self.code, &a, &b)))
            }
            Expression::Math { fun: MathFunction::Transpose, arg, .. } => self.rows(arg)?.concat(),
            Expression::Math { fun, arg, arg1, arg2, arg3 } => {
                let arguments = [Some(arg), arg1, arg2, arg3].into_iter().flatten().map(|it| self.words(it));
                let arguments = arguments.collect::<Result<Vec<_>>>()?;
                self.code.math(fun, self.kind(arg)?, &arguments)?
            }
            Expression::As { expr, target } => {
                let from = self.kind(expr)?;
                self.words(expr)?
                    .iter()
                    .map(|it| self.code.convert(it, from, target.kind))
                    .collect::<Result<_>>()?
            }
            Expression::Bitcast { expr, .. } => self.words(expr)?,
            ref other => bail!("the expression {other:?}"),
        })
    }

    fn binary(&mut self, mut operator: BinaryOperator, left: Id, right: Id) -> Result<Vec<Word>> {
        let (kind, a, mut b) = (self.kind(left)?, self.words(left)?, self.words(right)?);
        let has_matrix = [left, right].iter().any(|&it| matches!(self.ty(it), TypeInner::Matrix { .. }));
        if operator == BinaryOperator::Multiply && has_matrix && a.len() > 1 && b.len() > 1 {
            let rows = self.rows(left)?;
            let each = b.chunks(rows[0].len()).flat_map(|column| rows.iter().map(move |row| (row, column)));
            return Ok(each.map(|(row, column)| self.code.dot(row, column)).collect());
        }
        // A vector over a scalar needs only one division.
        if (operator, kind) == (BinaryOperator::Divide, ScalarKind::Float)
            && b.len() > 1
            && b.iter().all(|it| *it == b[0])
            || (operator, kind, b.len()) == (BinaryOperator::Divide, ScalarKind::Float, 1) && a.len() > 1
        {
            (operator, b) = (BinaryOperator::Multiply, vec![self.code.reciprocal(&b[0])]);
        }
        (0..a.len().max(b.len()))
            .map(|at| self.code.binary(operator, kind, &a[at % a.len()], &b[at % b.len()]))
            .collect()
    }

    /// The rows of a matrix. A vector is one row.
    fn rows(&mut self, id: Id) -> Result<Vec<Vec<Word>>> {
        let count = if let TypeInner::Matrix { rows, .. } = self.ty(id) { rows as usize } else { 1 };
        let words = self.words(id)?;
        Ok((0..count).map(|row| words.iter().skip(row).step_by(count).cloned().collect()).collect())
    }
}

/// An expression that is known before the kernel runs. Its parts are among the module's.
pub(super) fn constant(code: &mut Code, module: &Module, expression: &Expression) -> Result<Vec<Word>> {
    let mut of = |id: Id| constant(code, module, &module.global_expressions[id]);
    Ok(match *expression {
        Expression::Constant(constant) => of(module.constants[constant].init)?,
        Expression::Compose { ref components, .. } => {
            components.iter().map(|&it| of(it)).collect::<Result<Vec<_>>>()?.concat()
        }
        Expression::Splat { size, value } => vec![of(value)?.remove(0); size as usize],
        Expression::Literal(Literal::F32(value)) => vec![code.float(value)],
        Expression::Literal(Literal::U32(value)) => vec![code.literal(value)],
        Expression::Literal(Literal::I32(value)) => vec![code.literal(value.cast_unsigned())],
        Expression::Literal(Literal::Bool(value)) => vec![code.truth(value)],
        Expression::ZeroValue(ty) => zero(code, module, &module.types[ty].inner)?,
        ref other => bail!("the constant {other:?}"),
    })
}

pub(super) fn zero(code: &mut Code, module: &Module, ty: &TypeInner) -> Result<Vec<Word>> {
    let zero = |(kind, _)| if kind == ScalarKind::Bool { code.truth(false) } else { code.literal(0) };
    Ok(layout::scalars(module, ty)?.into_iter().map(zero).collect())
}
