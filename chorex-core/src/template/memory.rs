//! What the check knows of the followed variables of one function, at one point of a run.

use super::{Value, VariableId};

/// A variable, and which part of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Cell {
    /// The variable.
    pub variable: VariableId,
    /// The part.
    pub index: Index,
}

/// A part of a variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Index {
    /// All of it.
    Whole,
    /// The length of an array.
    Length,
    /// An element. Several indices are packed, 32 bits each.
    At(u128),
}

/// What is known of one cell. A cell of which nothing is known is not stored.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Knowledge {
    Is(Value),
    /// It has been compared with each of these, and was none of them. Sorted.
    IsNot(Vec<Value>),
    /// A counter that has passed the bound.
    TooLarge,
}

/// Whether a cell holds a value: a test that can go either way, and whose answer is remembered.
#[derive(Clone, Copy, Debug)]
pub struct Question {
    /// The cell.
    pub cell: Cell,
    /// The value.
    pub value: Value,
    /// Whether the cell is a `bool`, and `value` is true.
    pub is_truth: bool,
}

/// Sorted by cell, so that equal knowledge is an equal memory.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Memory(Vec<(Cell, Knowledge)>);

impl Memory {
    pub const EMPTY: &Self = &Self(Vec::new());

    pub fn get(&self, cell: Cell) -> Option<&Knowledge> {
        self.0.binary_search_by_key(&cell, |entry| entry.0).ok().map(|place| &self.0[place].1)
    }

    pub fn set(&mut self, cell: Cell, knowledge: Option<Knowledge>) {
        match (self.0.binary_search_by_key(&cell, |entry| entry.0), knowledge) {
            (Ok(place), Some(knowledge)) => self.0[place].1 = knowledge,
            (Ok(place), None) => _ = self.0.remove(place),
            (Err(place), Some(knowledge)) => self.0.insert(place, (cell, knowledge)),
            (Err(_), None) => {}
        }
    }

    pub fn cells(&self) -> impl Iterator<Item = Cell> {
        self.0.iter().map(|entry| entry.0)
    }

    pub fn retain(&mut self, keep: impl Fn(Cell) -> bool) {
        self.0.retain(|entry| keep(entry.0));
    }

    /// Records the answer to `question`. `domain` lists all that the cell can hold, or is empty.
    pub fn learn(&mut self, question: Question, answer: bool, domain: &[Value]) {
        let Question { cell, value, is_truth } = question;
        let knowledge = match self.get(cell) {
            _ if answer => Knowledge::Is(value),
            _ if is_truth => Knowledge::Is(Value::Number(0)),
            earlier => {
                let mut excluded = vec![value];
                if let Some(Knowledge::IsNot(earlier)) = earlier {
                    excluded.extend(earlier);
                    excluded.sort_unstable();
                }
                let mut left = domain.iter().filter(|&&value| !is_among(value, &excluded));
                match (left.next(), left.next()) {
                    (Some(&only), None) => Knowledge::Is(only),
                    _ => Knowledge::IsNot(excluded),
                }
            }
        };
        self.set(cell, Some(knowledge));
    }
}

pub(super) fn is_among(value: Value, values: &[Value]) -> bool {
    values.iter().any(|other| other.agrees_with(value))
}
