//! The ways to write a variable.
//!
//! A variable is forgotten where it is borrowed uniquely, by `&mut`, a method or a closure. That
//! is enough: Rust does not let it be read again until the borrow, and so every write through it,
//! has ended. A raw pointer or a local macro can write later, so such a variable *escapes*, and is
//! never followed.

use chorex_core::Site;
use chorex_core::template::{Formula, Instruction, Location, Part, Type, VariableId};
use syn::visit_mut::VisitMut;
use syn::{Expr, ExprAssign, ExprBinary, ExprMethodCall, Pat};

use super::Shape;
use crate::lower::Lowerer;
use crate::lower::program::SiteKind;
use crate::parse::arithmetic;
use crate::tokens::expressions::bare;
use crate::tokens::patterns::borrows_uniquely;
use crate::tokens::{Extent, name_of, well_known};

/// The `x` of `x`, `x.field`, `x[i]` and `*x`.
fn root(place: &Expr) -> &Expr {
    match bare(place) {
        Expr::Field(field) => root(&field.base),
        Expr::Index(element) => root(&element.expr),
        Expr::Unary(unary) => root(&unary.expr),
        other => other,
    }
}

/// Whether a method of this name is taken to leave its receiver as it is.
pub(in crate::lower) fn only_reads(method: &str) -> bool {
    well_known::is_reading_method(method) || arithmetic::is_method(method)
}

impl Lowerer<'_> {
    /// A site for an instruction that copies `values`. Reports need one only if a variable is read.
    pub(in crate::lower) fn copy_site(&mut self, values: &[Formula], extent: Extent) -> Site {
        let mut reads = false;
        values.iter().for_each(|value| value.for_each_variable(&mut |_| reads = true));
        if reads { self.site(extent, String::new(), SiteKind::Copy) } else { Site::new(0) }
    }

    pub(in crate::lower) fn assign(&mut self, location: Location, value: Formula, extent: Extent) {
        let variable = &mut self.program.template.variables[location.variable.index()];
        if variable.ty == Type::Other && location.indices.is_empty() && variable.name.is_empty() {
            variable.ty = value.ty();
        }
        let value = value.inferred(variable.ty);
        let (site, next) = (self.copy_site(std::slice::from_ref(&value), extent), self.blank());
        self.body.writes.push(location.variable);
        self.emit(Instruction::Assign { site, location, value, next }, next);
    }

    pub(super) fn assign_shape(&mut self, variable: VariableId, shape: &Shape, extent: Extent) {
        match shape {
            Shape::Repeat { value, length } => self.fill(variable, length.clone(), value.clone()),
            Shape::Array(values) => {
                self.fill(variable, Formula::number(values.len() as i128), Formula::unknown());
                for (index, value) in values.iter().enumerate().filter(|(_, of)| of.is_fixed()) {
                    let indices = vec![Formula::number(index as i128)];
                    self.assign(Location { variable, indices }, value.clone(), extent);
                }
            }
            Shape::One(_) | Shape::Tuple(_) => {
                self.assign(variable.into(), shape.formula(), extent)
            }
        }
    }

    fn fill(&mut self, array: VariableId, length: Formula, value: Formula) {
        let next = self.blank();
        self.arrays.insert(array);
        self.body.writes.push(array);
        self.emit(Instruction::Fill { array, length, value, next }, next);
    }

    pub(in crate::lower) fn forget(&mut self, variable: VariableId) {
        self.assign(variable.into(), Formula::unknown(), proc_macro2::Span::call_site().into());
    }

    pub(in crate::lower) fn escape(&mut self, variable: VariableId) {
        self.program.template.variables[variable.index()].has_escaped = true;
    }

    /// Forgets the variable that `place` is a part of, which is written in some unknown way.
    pub(in crate::lower) fn forget_place(&mut self, place: &Expr) {
        match bare(place) {
            Expr::Tuple(parts) => parts.elems.iter().for_each(|part| self.forget_place(part)),
            Expr::Array(parts) => parts.elems.iter().for_each(|part| self.forget_place(part)),
            Expr::Call(parts) => parts.args.iter().for_each(|part| self.forget_place(part)),
            Expr::Struct(parts) => {
                parts.fields.iter().for_each(|part| self.forget_place(&part.expr))
            }
            place => {
                if let Some(variable) = self.variable(root(place)).map(|variable| variable.id) {
                    self.forget(variable);
                }
            }
        }
    }

    /// `&mut place`. With `unsafe` code about, the borrow could have become a raw pointer.
    pub(in crate::lower) fn borrow_uniquely(&mut self, place: &Expr) {
        self.borrowed.extend(self.variable(root(place)).map(|variable| variable.id));
        if !matches!(bare(place), Expr::Tuple(_) | Expr::Array(_) | Expr::Call(_) | Expr::Struct(_))
        {
            self.forget_place(place);
        }
    }

    /// Notes what a `ref mut` in `pattern` does to the value that it is matched against.
    pub(in crate::lower) fn match_against(&mut self, value: &Expr, pattern: &Pat) {
        if borrows_uniquely(pattern) {
            self.borrow_uniquely(value);
        }
    }

    /// Notes what a method call does to its receiver.
    pub(in crate::lower) fn method_effect(&mut self, call: &ExprMethodCall) {
        let name = name_of(&call.method);
        let is_mutable = self.variable(root(&call.receiver)).is_some_and(|of| of.is_mutable);
        match (self.array(&call.receiver), call.args.first()) {
            _ if !is_mutable || only_reads(&name) => {}
            (Some(array), Some(value)) if name == "fill" && self.barrier.is_none() => {
                let value = self.formula(value);
                self.fill(array, Formula::new(Part::Length(array), Type::Integer(None)), value);
            }
            _ => self.borrow_uniquely(&call.receiver),
        }
    }

    pub(in crate::lower) fn assignment(&mut self, assignment: &mut ExprAssign) {
        let mut value = self.lower_value(&mut assignment.right);
        let extent = Extent::of(&assignment.eq_token);
        // In `(a, b) = (b, a)`, both values are taken before either is written.
        if let Shape::Tuple(parts) = &mut value {
            for part in parts {
                let copy = self.temporary();
                self.assign(copy.into(), part.formula(), extent);
                *part = Shape::One(self.read(copy));
            }
        }
        let left = assignment.left.clone();
        self.visit_expr_mut(&mut assignment.left);
        self.store(&left, &value, extent);
    }

    fn store(&mut self, place: &Expr, value: &Shape, extent: Extent) {
        match (bare(place), value) {
            (Expr::Tuple(places), Shape::Tuple(parts)) if places.elems.len() == parts.len() => {
                for (place, part) in places.elems.iter().zip(parts) {
                    self.store(place, part, extent);
                }
            }
            (Expr::Index(element), _) if let Some(variable) = self.array(&element.expr) => {
                let indices = vec![self.formula(&element.index)];
                self.assign(Location { variable, indices }, value.formula(), extent);
            }
            (place, _) => match self.variable(place) {
                Some(variable) => self.assign_shape(variable.id, value, extent),
                None => self.forget_place(place),
            },
        }
    }

    pub(in crate::lower) fn compound_assignment(&mut self, assignment: &mut ExprBinary) {
        let (left, mut right) = ((*assignment.left).clone(), Shape::unknown());
        let right_side = self.order_matters(|this| right = this.lower_value(&mut assignment.right));
        let left_side = self.order_matters(|this| this.visit_expr_mut(&mut assignment.left));
        if right_side.clashes_with(left_side) {
            self.errors.on(
                &assignment.op,
                "both sides of this assignment communicate, jump or fail, and which runs first \
                 depends on their types\nhelp: bind one side with `let` first",
            );
        }
        let value = arithmetic::operator(assignment.op)
            .map(|operator| Formula::apply(operator, [self.formula(&left), right.formula()]));
        self.store(
            &left,
            &value.map_or_else(Shape::unknown, Shape::One),
            Extent::of(&assignment.op),
        );
    }
}
