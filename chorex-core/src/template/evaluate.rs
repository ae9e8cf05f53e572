//! Works out a formula, as far as what is known allows.

use std::mem::discriminant;

use super::followed::Followed;
use super::memory::{Cell, Index, Knowledge, Memory, Question, is_among};
use super::{AssumptionId, Formula, Location, Operator, Part, Type, Value, VariableId};

/// What the value of a formula may depend on.
#[derive(Clone, Copy)]
pub(super) struct Situation<'a> {
    /// `None` in a process that stands for every member.
    pub member: Option<usize>,
    /// See [`Model::sizes`](super::Model::sizes).
    pub sizes: &'a [Option<usize>],
    /// The variable of each counted loop, unless that loop is not unrolled.
    pub counters: &'a [Option<i128>],
    pub memory: &'a Memory,
    pub followed: &'a Followed,
}

/// What an evaluation came across.
#[derive(Default)]
pub(super) struct Trace {
    /// The first test of a followed cell that had no answer. With one, the formula may have a
    /// value.
    pub question: Option<Question>,
    /// Whether it read a counter that has passed the bound.
    pub saw_too_large: bool,
    /// The followed cells that it read, with their values.
    pub readings: Vec<(Cell, Value)>,
    /// The assumptions that it rests on, with their values.
    pub assumptions: Vec<(AssumptionId, i128)>,
}

pub(super) struct Evaluator<'a> {
    situation: Situation<'a>,
    /// The element that [`Part::CountWhere`] is testing.
    element: Option<Value>,
    pub trace: Trace,
}

impl Formula {
    /// Its value, if that is the same everywhere.
    pub fn constant(&self) -> Option<i128> {
        let followed = &Followed::default();
        let situation =
            Situation { member: None, sizes: &[], counters: &[], memory: Memory::EMPTY, followed };
        Evaluator::new(situation).number(self).filter(|_| !self.is_structural())
    }
}

fn truth_value(truth: bool) -> Value {
    Value::Number(truth.into())
}

impl<'a> Evaluator<'a> {
    pub fn new(situation: Situation<'a>) -> Self {
        Self { situation, element: None, trace: Trace::default() }
    }

    pub fn number(&mut self, formula: &Formula) -> Option<i128> {
        match self.value(formula)? {
            Value::Number(number) => Some(number),
            Value::Variant { .. } => None,
        }
    }

    pub fn truth(&mut self, formula: &Formula) -> Option<bool> {
        let truth = self.number(formula).map(|number| number != 0);
        if let (None, Part::Read(location)) = (truth, formula.part()) {
            self.ask(location, truth_value(true), true);
        }
        truth
    }

    pub fn value(&mut self, formula: &Formula) -> Option<Value> {
        let number = match formula.part() {
            Part::Literal(value) => return Some(*value),
            Part::Size { definition, fixed } => {
                self.situation.sizes.get(*definition).copied().flatten().or(*fixed)? as i128
            }
            Part::Member => self.situation.member? as i128,
            Part::Counter(depth) => (*self.situation.counters.get(*depth)?)?,
            Part::Unknown => return None,
            Part::Read(location) => return self.cell(location).and_then(|cell| self.read(cell)),
            Part::Length(array) => {
                return self.read(Cell { variable: *array, index: Index::Length });
            }
            Part::CountWhere(array, test) => self.count_where(*array, test)?,
            Part::Element => return self.element,
            Part::Remembered(condition, location) => {
                return self.value(condition).or_else(|| {
                    let answer = self.cell(location).and_then(|cell| self.read(cell));
                    answer.or_else(|| self.ask(location, truth_value(true), true))
                });
            }
            Part::Apply(operator, operands) => {
                return self.apply(*operator, operands, formula.ty());
            }
            Part::Assumed(assumption, inner) => {
                let number = self.number(inner)?;
                self.trace.assumptions.push((*assumption, number));
                number
            }
        };
        Some(Value::Number(number))
    }

    /// The cell at `location`, if it is followed and its indices are known.
    pub fn cell(&mut self, location: &Location) -> Option<Cell> {
        let Location { variable, ref indices } = *location;
        if !self.situation.followed.has(variable) || indices.len() > 4 {
            return None;
        }
        let index = indices.iter().try_fold(Index::Whole, |earlier, index| {
            let earlier = if let Index::At(packed) = earlier { packed } else { 0 };
            Some(Index::At(earlier << 32 | u128::from(u32::try_from(self.number(index)?).ok()?)))
        })?;
        Some(Cell { variable, index })
    }

    fn read(&mut self, cell: Cell) -> Option<Value> {
        match *self.situation.memory.get(cell)? {
            Knowledge::Is(value) => {
                self.trace.readings.push((cell, value));
                return Some(value);
            }
            Knowledge::TooLarge => self.trace.saw_too_large = true,
            Knowledge::IsNot(_) => {}
        }
        None
    }

    /// Notes a question, unless there is an earlier one. It gives no value.
    pub fn ask(&mut self, location: &Location, value: Value, is_truth: bool) -> Option<Value> {
        let cell = self.cell(location)?;
        self.trace.question.get_or_insert(Question { cell, value, is_truth });
        None
    }

    fn count_where(&mut self, variable: VariableId, test: &Formula) -> Option<i128> {
        let Value::Number(length) = self.read(Cell { variable, index: Index::Length })? else {
            return None;
        };
        (0..length as u128).try_fold(0, |count, index| {
            self.element = Some(self.read(Cell { variable, index: Index::At(index) })?);
            Some(count + i128::from(self.truth(test)?))
        })
    }

    fn apply(&mut self, operator: Operator, operands: &[Formula], ty: Type) -> Option<Value> {
        let is_logic = ty == Type::Bool;
        match operator {
            Operator::Not => self.truth(&operands[0]).map(|truth| truth_value(!truth)),
            Operator::And | Operator::BitAnd if is_logic => self.either(operands, false),
            Operator::Or | Operator::BitOr if is_logic => self.either(operands, true),
            Operator::Choose => {
                let chosen = if self.truth(&operands[0])? { 1 } else { 2 };
                self.value(&operands[chosen])
            }
            Operator::Equal | Operator::NotEqual => {
                let is_equal = self.equality(&operands[0], &operands[1])?;
                Some(truth_value(is_equal == (operator == Operator::Equal)))
            }
            _ => {
                let numbers: Option<Vec<i128>> =
                    operands.iter().map(|operand| self.number(operand)).collect();
                operator.compute(&numbers?, ty.width()).map(Value::Number)
            }
        }
    }

    /// `&&` or `||`, which one `decisive` operand settles even if the other is unknown.
    fn either(&mut self, operands: &[Formula], decisive: bool) -> Option<Value> {
        let mut result = Some(!decisive);
        for operand in operands {
            match self.truth(operand) {
                Some(truth) if truth == decisive => return Some(truth_value(decisive)),
                Some(_) => {}
                None => result = None,
            }
        }
        result.map(truth_value)
    }

    fn equality(&mut self, left: &Formula, right: &Formula) -> Option<bool> {
        let (unknown, value) = match (self.value(left), self.value(right)) {
            // What looked like a variant was a constant.
            (Some(left), Some(right)) if discriminant(&left) != discriminant(&right) => {
                return None;
            }
            (Some(left), Some(right)) => return Some(left.agrees_with(right)),
            (None, Some(value)) => (left, value),
            (Some(value), None) => (right, value),
            (None, None) => return None,
        };
        let Part::Read(location) = unknown.part() else { return None };
        match self.situation.memory.get(self.cell(location)?) {
            Some(Knowledge::IsNot(excluded)) if is_among(value, excluded) => return Some(false),
            _ if left.ty() == Type::Bool || right.ty() == Type::Bool => {
                self.ask(location, truth_value(true), true)
            }
            _ => self.ask(location, value, false),
        };
        None
    }
}
