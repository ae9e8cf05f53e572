//! The [`Source`] for a network that was read from a `.sp` file.

use std::cell::OnceCell;

use super::{Dialect, Source};
use crate::network::{Behaviour, Network};
use crate::symbols::{Expr, Symbols};
use crate::{ExprId, Site};

/// What a step does with the memory cell of its process.
#[derive(Clone, Copy, PartialEq, Eq)]
enum CellUse {
    Nothing,
    Reads,
    Writes,
}

/// Tells [`explain`](super::explain) about a `.sp` file. This is for the command.
pub struct SpSource<'a, Lines> {
    network: &'a Network,
    line_of: Lines,
    /// Indexed by site, and whether any site reads a cell. Found on first use.
    cell_uses: OnceCell<(Vec<CellUse>, bool)>,
}

impl<'a, Lines: Fn(Site) -> usize> SpSource<'a, Lines> {
    /// `line_of` gives the line of a site, counted from 1.
    pub fn new(network: &'a Network, line_of: Lines) -> Self {
        Self { network, line_of, cell_uses: OnceCell::new() }
    }
}

impl<Lines: Fn(Site) -> usize> Source for SpSource<'_, Lines> {
    fn dialect(&self) -> Dialect {
        Dialect::Sp
    }

    fn line(&self, site: Site) -> usize {
        (self.line_of)(site)
    }

    /// A receive writes the cell, so it keeps its order with every step that reads the cell. Two
    /// receives keep theirs if any step reads it.
    fn may_swap(&self, first: Site, second: Site) -> bool {
        let (uses, is_ever_read) = self.cell_uses.get_or_init(|| cell_uses(self.network));
        match [first, second].map(|site| uses[site.index()]) {
            [CellUse::Writes, CellUse::Writes] => !is_ever_read,
            [CellUse::Writes, CellUse::Reads] | [CellUse::Reads, CellUse::Writes] => false,
            [CellUse::Nothing, _] | [_, CellUse::Nothing] | [CellUse::Reads, CellUse::Reads] => {
                true
            }
        }
    }
}

fn cell_uses(network: &Network) -> (Vec<CellUse>, bool) {
    let mut uses = Vec::new();
    for node in network.nodes() {
        if uses.len() <= node.site.index() {
            uses.resize(node.site.index() + 1, CellUse::Nothing);
        }
        uses[node.site.index()] = match node.behaviour {
            Behaviour::Receive { .. } => CellUse::Writes,
            Behaviour::Compare { .. } => CellUse::Reads,
            Behaviour::Send { expr, .. } | Behaviour::If { condition: expr, .. }
                if mentions_cell(&network.symbols, expr) =>
            {
                CellUse::Reads
            }
            Behaviour::Send { .. }
            | Behaviour::If { .. }
            | Behaviour::Select { .. }
            | Behaviour::Offer { .. }
            | Behaviour::Jump { .. }
            | Behaviour::Stop
            | Behaviour::Race { .. }
            | Behaviour::Ended { .. }
            | Behaviour::EndedAs { .. }
            | Behaviour::Peek { .. }
            | Behaviour::Close { .. }
            | Behaviour::Timeout { .. }
            | Behaviour::Event { .. }
            | Behaviour::Fail => CellUse::Nothing,
        };
    }
    let is_ever_read = uses.contains(&CellUse::Reads);
    (uses, is_ever_read)
}

fn mentions_cell(symbols: &Symbols, expr: ExprId) -> bool {
    match symbols.expr(expr) {
        Expr::Cell => true,
        Expr::Binary(_, left, right) => {
            mentions_cell(symbols, left) || mentions_cell(symbols, right)
        }
        Expr::Int(_) | Expr::Name(_) | Expr::Opaque(_) => false,
    }
}
