//! Expressions whose value the check may be able to work out.

use std::rc::Rc;

use super::operator::{Operator, Width};
use super::{AssumptionId, VariableId};

/// Bounds what a chain of `let`s, each using the last twice, can build.
const MAX_TERMS: usize = 256;

/// What a formula can come to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Value {
    /// An integer, or a truth value as 0 or 1.
    Number(i128),
    /// A variant of an enum, whatever its payload.
    Variant {
        /// The front end's number for its name, by which variants are compared.
        name: u32,
        /// The front end's number for its whole path.
        path: u32,
    },
}

impl Value {
    /// Whether Rust would call the two equal. `Idle` and `State::Idle` are.
    pub fn agrees_with(self, other: Self) -> bool {
        match (self, other) {
            (Self::Variant { name, .. }, Self::Variant { name: other, .. }) => name == other,
            _ => self == other,
        }
    }
}

/// What is known of the type of a formula.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    /// `bool`.
    Bool,
    /// An integer. It has no width if only rustc's inference can tell.
    Integer(Option<Width>),
    /// Anything else, or not known.
    Other,
}

impl Type {
    /// The width, if it is an integer with a known one.
    pub fn width(self) -> Option<Width> {
        match self {
            Self::Integer(width) => width,
            Self::Bool | Self::Other => None,
        }
    }
}

/// A variable, or one element of it.
#[derive(Clone, Debug)]
pub struct Location {
    /// The variable.
    pub variable: VariableId,
    /// Empty for the variable as a whole.
    pub indices: Vec<Formula>,
}

impl From<VariableId> for Location {
    fn from(variable: VariableId) -> Self {
        Self { variable, indices: Vec::new() }
    }
}

/// The outermost part of a formula.
#[derive(Clone, Debug)]
pub enum Part {
    /// A literal, or the value of a constant.
    Literal(Value),
    /// `family.len()`.
    Size {
        /// The index of the family's definition.
        definition: usize,
        /// The size, if the source states it.
        fixed: Option<usize>,
    },
    /// `family.index()`.
    Member,
    /// The variable of the counted loop at this depth.
    Counter(usize),
    /// Code that the check does not understand.
    Unknown,
    /// What a location holds.
    Read(Location),
    /// The length of an array.
    Length(VariableId),
    /// How many elements of an array pass a test, in which [`Part::Element`] is the element.
    CountWhere(VariableId, Formula),
    /// See [`Part::CountWhere`].
    Element,
    /// A condition that gives the same answer each time. Where it cannot be worked out, the
    /// location holds the answer that it gave before.
    Remembered(Formula, Location),
    /// An operator with its operands.
    Apply(Operator, Vec<Formula>),
    /// A formula that rests on something that only rustc can confirm. The model records whether,
    /// and with which values, it was used.
    Assumed(AssumptionId, Formula),
}

/// An expression of the user's, as far as the check understands it.
#[derive(Clone, Debug)]
pub struct Formula {
    part: Rc<Part>,
    ty: Type,
    terms: usize,
    is_basic: bool,
    is_fixed: bool,
    is_structural: bool,
}

impl Formula {
    /// A formula that is too large is [`Part::Unknown`].
    pub fn new(part: Part, ty: Type) -> Self {
        let (is_basic, is_fixed) = match &part {
            Part::Literal(Value::Number(_))
            | Part::Size { .. }
            | Part::Member
            | Part::Counter(_) => (true, true),
            Part::Assumed(..) => (true, true),
            Part::Apply(operator, _) => (operator.is_basic(), true),
            Part::Literal(Value::Variant { .. }) => (false, true),
            Part::Unknown
            | Part::Read(_)
            | Part::Length(_)
            | Part::CountWhere(..)
            | Part::Element
            | Part::Remembered(..) => (false, false),
        };
        let is_structural = matches!(part, Part::Size { .. } | Part::Member | Part::Counter(_));
        let is_leaf = !matches!(part, Part::Apply(..) | Part::Assumed(..));
        let (part, terms) = (Rc::new(part), usize::from(is_leaf));
        let mut formula = Self { part: part.clone(), ty, terms, is_basic, is_fixed, is_structural };
        for operand in part.operands() {
            formula.terms += operand.terms;
            formula.is_basic &= operand.is_basic;
            formula.is_fixed &= operand.is_fixed;
            formula.is_structural |= operand.is_structural;
        }
        // Counting a lone operand too bounds the depth, and so the recursion of every walk.
        formula.terms += usize::from(matches!(&*part, Part::Apply(_, lone) if lone.len() == 1));
        if formula.terms <= MAX_TERMS { formula } else { Self::unknown() }
    }

    /// Code that the check does not understand.
    pub fn unknown() -> Self {
        Self::new(Part::Unknown, Type::Other)
    }

    /// An integer literal with no suffix.
    pub fn number(value: i128) -> Self {
        Self::new(Part::Literal(Value::Number(value)), Type::Integer(None))
    }

    /// `true` or `false`.
    pub fn truth(value: bool) -> Self {
        Self::new(Part::Literal(Value::Number(value.into())), Type::Bool)
    }

    /// Applies `operator`. Operands that must have one type pass their width on to each other.
    pub fn apply(operator: Operator, operands: impl Into<Vec<Self>>) -> Self {
        let mut operands = operands.into();
        let count = operands.len();
        let alike = &mut operands[operator.alike_operands(count)];
        let known = alike.iter().map(Self::ty).max_by_key(|ty| match ty {
            Type::Other => 0,
            Type::Integer(None) => 1,
            Type::Bool | Type::Integer(Some(_)) => 2,
        });
        let shared = known.unwrap_or(Type::Other);
        alike.iter_mut().for_each(|operand| *operand = operand.inferred(shared));
        Self::new(Part::Apply(operator, operands), operator.result_type(shared))
    }

    /// The same formula where Rust expects the type `ty`.
    pub fn inferred(&self, ty: Type) -> Self {
        if self.ty != Type::Integer(None) || ty.width().is_none() {
            return self.clone();
        }
        let part = match &*self.part {
            // Now that the shift has a width, nothing is assumed of it.
            Part::Assumed(_, shift) if matches!(*shift.part, Part::Apply(..)) => {
                return Self { is_basic: self.is_basic, ..shift.inferred(ty) };
            }
            Part::Apply(operator, operands) => {
                let mut operands = operands.clone();
                for operand in &mut operands[operator.alike_operands(self.part.operands().count())]
                {
                    *operand = operand.inferred(ty);
                }
                Rc::new(Part::Apply(*operator, operands))
            }
            _ => self.part.clone(),
        };
        Self { part, ty, ..*self }
    }

    /// The same formula, which is not [basic](Self::is_basic).
    pub fn extended(self) -> Self {
        Self { is_basic: false, ..self }
    }

    /// Its outermost part.
    pub fn part(&self) -> &Part {
        &self.part
    }

    /// What is known of its type.
    pub fn ty(&self) -> Type {
        self.ty
    }

    /// Whether the first try of the check works it out. Any other formula counts as unknown until
    /// that try has failed. Which formulas are basic must never change: the fingerprint of an
    /// accepted module depends on it.
    pub fn is_basic(&self) -> bool {
        self.is_basic
    }

    /// Whether it depends on nothing but the member and the rounds of counted loops.
    pub fn is_fixed(&self) -> bool {
        self.is_fixed
    }

    /// Whether it mentions a family or a counted loop.
    pub fn is_structural(&self) -> bool {
        self.is_structural
    }

    /// Calls `visit` on each of its parts.
    pub fn for_each_part(&self, visit: &mut dyn FnMut(&Part)) {
        visit(&self.part);
        self.part.operands().for_each(|operand| operand.for_each_part(visit));
    }

    /// Calls `visit` on each variable that it reads.
    pub fn for_each_variable(&self, visit: &mut dyn FnMut(VariableId)) {
        self.for_each_part(&mut |part| match *part {
            Part::Read(Location { variable, .. })
            | Part::Remembered(_, Location { variable, .. })
            | Part::Length(variable)
            | Part::CountWhere(variable, _) => visit(variable),
            _ => {}
        });
    }
}

impl Part {
    fn operands(&self) -> impl Iterator<Item = &Formula> {
        let (inner, rest): (Option<&Formula>, &[Formula]) = match self {
            Self::Apply(_, operands) => (None, operands),
            Self::Read(location) => (None, &location.indices),
            Self::Remembered(inner, location) => (Some(inner), &location.indices),
            Self::CountWhere(_, inner) | Self::Assumed(_, inner) => (Some(inner), &[]),
            Self::Literal(_)
            | Self::Size { .. }
            | Self::Member
            | Self::Counter(_)
            | Self::Unknown
            | Self::Length(_)
            | Self::Element => (None, &[]),
        };
        inner.into_iter().chain(rest)
    }
}
