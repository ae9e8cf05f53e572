//! New variables, and the values that they start with.

use chorex_core::template::{Formula, Location, Operator, Part, Type, Variable, VariableId};
use syn::punctuated::Punctuated;
use syn::visit_mut::VisitMut;
use syn::{Expr, ExprIf, Ident, Pat, PatIdent, PatTuple, Token};

use crate::lower::scope::{Binding, LocalVariable};
use crate::lower::{Lowerer, Position};
use crate::parse::arithmetic;
use crate::tokens::expressions::bare;
use crate::tokens::patterns::{always_matches, is_ok};
use crate::tokens::{Extent, name_of, types};

/// A value, as far as it can be taken apart.
#[derive(Clone)]
pub enum Shape {
    One(Formula),
    Tuple(Vec<Shape>),
    Array(Vec<Formula>),
    /// `[value; length]`.
    Repeat {
        value: Formula,
        length: Formula,
    },
}

impl Shape {
    pub fn unknown() -> Self {
        Self::One(Formula::unknown())
    }

    pub fn formula(&self) -> Formula {
        match self {
            Self::One(formula) => formula.clone(),
            Self::Tuple(_) | Self::Array(_) | Self::Repeat { .. } => Formula::unknown(),
        }
    }

    /// Whether all of it is known for each member and round.
    fn is_fixed(&self) -> bool {
        match self {
            Self::Tuple(parts) => parts.iter().all(Self::is_fixed),
            _ => self.formula().is_fixed(),
        }
    }

    /// The `later` reading of the same value, but for the parts that were already known.
    fn updated(self, later: Self) -> Self {
        match (self, later) {
            (Self::Tuple(parts), Self::Tuple(later)) => Self::Tuple(
                parts.into_iter().zip(later).map(|(part, later)| part.updated(later)).collect(),
            ),
            (Self::One(known), _) if known.is_fixed() => Self::One(known),
            (_, later) => later,
        }
    }

    /// A part for each element of `pattern`.
    pub(super) fn parts(&self, pattern: &PatTuple) -> Option<&[Self]> {
        let has_rest = pattern.elems.iter().any(|part| matches!(part, Pat::Rest(_)));
        match self {
            Self::Tuple(parts) if parts.len() == pattern.elems.len() && !has_rest => Some(parts),
            _ => None,
        }
    }
}

/// The array that a `vec![..]` is written like.
fn as_array(call: &syn::Macro) -> Option<Expr> {
    let tokens = &call.tokens;
    call.path.is_ident("vec").then(|| syn::parse2(quote::quote!([#tokens])).ok())?
}

impl Lowerer<'_> {
    pub(in crate::lower) fn new_variable(&mut self, name: String, ty: Type) -> VariableId {
        let (definition, variables) = (self.definition, &mut self.program.template.variables);
        let (domain, sources) = (Vec::new(), Vec::new());
        variables.push(Variable { name, definition, ty, domain, sources, has_escaped: false });
        VariableId::new(variables.len() - 1)
    }

    /// A variable for a value on its way somewhere.
    pub(in crate::lower) fn temporary(&mut self) -> VariableId {
        self.new_variable(String::new(), Type::Other)
    }

    pub(in crate::lower) fn shape(&mut self, expr: &Expr) -> Shape {
        let formulas = |this: &mut Self, elements: &Punctuated<Expr, Token![,]>| {
            elements.iter().map(|element| this.formula(element)).collect()
        };
        match bare(expr) {
            Expr::Tuple(tuple) => {
                Shape::Tuple(tuple.elems.iter().map(|of| self.shape(of)).collect())
            }
            Expr::Array(array) => Shape::Array(formulas(self, &array.elems)),
            Expr::Repeat(repeat) => Shape::Repeat {
                value: self.formula(&repeat.expr),
                length: self.formula(&repeat.len),
            },
            Expr::Macro(call) if let Some(array) = as_array(&call.mac) => self.shape(&array),
            Expr::If(branch) if let Some(tuple) = self.chosen_tuple(branch) => tuple,
            _ => Shape::One(self.formula(expr)),
        }
    }

    /// The parts of `if test { (a, b) } else { (b, a) }`, if all of them are known.
    fn chosen_tuple(&mut self, branch: &ExprIf) -> Option<Shape> {
        let Expr::Tuple(then) = bare(arithmetic::only_expression(&branch.then_branch)?) else {
            return None;
        };
        let otherwise = match &*branch.else_branch.as_ref()?.1 {
            Expr::Block(block) => arithmetic::only_expression(&block.block)?,
            chained => chained,
        };
        let test = self.fixed(&branch.cond)?;
        let Shape::Tuple(otherwise) = self.shape(otherwise) else { return None };
        let parts = then.elems.iter().zip(otherwise).map(|(then, otherwise)| {
            let operands = [test.clone(), self.formula(then), otherwise.formula()];
            Shape::One(Formula::apply(Operator::Choose, operands).extended())
        });
        Some(Shape::Tuple(parts.collect())).filter(Shape::is_fixed)
    }

    /// Lowers `expr`, and gives its value for use at the cursor.
    pub(in crate::lower) fn lower_value(&mut self, expr: &mut Expr) -> Shape {
        let (shape, effects) = (self.shape(expr), self.body.effects);
        let branches =
            matches!(bare(expr), Expr::If(_) | Expr::Match(_) | Expr::Block(_) | Expr::Loop(_))
                || self.is_race(bare(expr));
        if branches && !shape.is_fixed() {
            let into = self.temporary();
            self.forget(into);
            self.expr(expr, Position { is_tail: false, into: Some(into) });
            return Shape::One(self.read(into));
        }
        self.visit_expr_mut(expr);
        // What was received, or returned by a procedure, only now has a variable.
        if self.body.effects > effects { shape.updated(self.shape(expr)) } else { shape }
    }

    /// Declares the variables of `pattern`, which takes `shape` apart.
    pub(in crate::lower) fn bind_pattern(&mut self, pattern: &mut Pat, shape: &Shape) {
        match pattern {
            Pat::Type(typed) => {
                self.visit_type_mut(&mut typed.ty);
                match &*typed.pat {
                    Pat::Ident(name) if is_whole(name) => {
                        self.bind_value(name, Some(&typed.ty), shape)
                    }
                    _ => self.bind_pattern(&mut typed.pat, shape),
                }
            }
            Pat::Tuple(tuple) if let Some(parts) = shape.parts(tuple) => {
                for (pattern, part) in tuple.elems.iter_mut().zip(parts) {
                    self.bind_pattern(pattern, part);
                }
            }
            Pat::Ident(name) if is_whole(name) => self.bind_value(name, None, shape),
            _ => self.visit_pat_mut(pattern),
        }
    }

    /// Declares the variables of a `pattern` that `shape` was found to match.
    pub(in crate::lower) fn bind_matched(&mut self, pattern: &mut Pat, shape: &Shape) {
        match (pattern, self.timed_value(&shape.formula())) {
            (Pat::TupleStruct(ok), Some(inside)) if is_ok(ok) && always_matches(&ok.elems[0]) => {
                self.bind_pattern(&mut ok.elems[0], &Shape::One(inside))
            }
            (pattern, _) => self.visit_pat_mut(pattern),
        }
    }

    fn bind_value(&mut self, name: &PatIdent, written: Option<&syn::Type>, shape: &Shape) {
        let (is_mutable, value) = (name.mutability.is_some(), shape.formula());
        let element = match shape {
            Shape::Repeat { value, .. } => Some(value),
            Shape::Array(values) => values.first(),
            Shape::One(_) | Shape::Tuple(_) => None,
        };
        let stated = written.map(arithmetic::type_of).filter(|&ty| ty != Type::Other);
        let ty = stated.unwrap_or(element.unwrap_or(&value).ty());
        let value = value.inferred(ty);
        // The proof for every size cannot work this out, but it can follow it in a variable.
        let is_beyond_proof = ty == Type::Bool && self.depends_on_any_size(&value);
        let fixed = (!is_mutable && value.is_fixed() && !is_beyond_proof).then(|| value.clone());
        let id = match *value.part() {
            // A value that has no name yet becomes the variable.
            Part::Read(Location { variable, .. })
                if self.program.template.variable(variable).name.is_empty()
                    && !self.payloads.contains(&variable) =>
            {
                let adopted = &mut self.program.template.variables[variable.index()];
                (adopted.name, adopted.ty) = (name_of(&name.ident), ty);
                if is_mutable {
                    self.timed_values.remove(&variable);
                }
                variable
            }
            _ => {
                let id = self.new_variable(name_of(&name.ident), ty);
                match shape {
                    _ if fixed.is_some() && ty != Type::Other => {}
                    Shape::One(_) => self.assign(id.into(), value, Extent::of(&name.ident)),
                    _ => self.assign_shape(id, shape, Extent::of(&name.ident)),
                }
                id
            }
        };
        if written.is_some_and(types::is_unique_borrow) {
            self.escape(id);
        }
        let owner = self.body.procedure;
        self.bind(&name.ident, Binding::Variable(LocalVariable { id, owner, is_mutable, fixed }));
    }

    /// Declares a parameter of a procedure as the variable that calls assign.
    pub(in crate::lower) fn bind_parameter(
        &mut self,
        parameter: &mut syn::PatType,
        id: VariableId,
    ) {
        let mut pattern = Pat::Type(parameter.clone());
        self.bind_pattern(&mut pattern, &Shape::One(self.read(id)));
        if let Pat::Type(lowered) = pattern {
            *parameter = lowered;
        }
    }

    /// Declares a name in a pattern, with a value that is not known.
    pub(in crate::lower) fn bind_unknown(&mut self, pattern: &PatIdent) {
        let name = &pattern.ident;
        match self.scope.get(name).cloned() {
            Some(Binding::Constant(value)) => self.bind(name, Binding::Constant(value.extended())),
            // `None` and `Done` are not variables.
            _ if name_of(name).starts_with(char::is_uppercase) => self.bind(name, Binding::Item),
            _ => {
                let id = self.new_variable(name_of(name), Type::Other);
                if pattern.by_ref.is_some() && pattern.mutability.is_some() {
                    self.escape(id);
                } else if self.barrier.is_none() {
                    self.forget(id);
                }
                let (owner, is_mutable) = (self.body.procedure, pattern.mutability.is_some());
                self.bind(
                    name,
                    Binding::Variable(LocalVariable { id, owner, is_mutable, fixed: None }),
                );
            }
        }
    }

    /// Declares the variable of a counted loop.
    pub(in crate::lower) fn bind_counter(&mut self, name: &Ident, counter: Formula) {
        let (id, owner) = (self.new_variable(name_of(name), counter.ty()), self.body.procedure);
        let variable = LocalVariable { id, owner, is_mutable: false, fixed: Some(counter) };
        self.bind(name, Binding::Variable(variable));
    }

    pub(in crate::lower) fn is_constant(&self, name: &Ident) -> bool {
        matches!(self.scope.get(name), Some(Binding::Constant(_)))
    }
}

/// Whether the pattern binds the value itself, and tests nothing.
fn is_whole(name: &PatIdent) -> bool {
    name.by_ref.is_none() && name.subpat.is_none()
}
