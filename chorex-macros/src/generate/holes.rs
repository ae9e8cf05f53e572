//! Fills the holes that lowering left in the user's code.

use std::collections::{BTreeMap, HashMap};

use chorex_core::Site;
use chorex_core::template::AssumptionId;
use proc_macro2::{Literal, TokenStream};
use quote::{quote, quote_spanned};
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, Generics, Item, Stmt};

use super::formulas;
use super::warnings::Warning;
use crate::analysis::{Lanes, Monitors};
use crate::lower::program::{Assumption, Hole, Operation, Patience, Program, hole_index};
use crate::tokens::expressions::bare;
use crate::tokens::{Extent, names};

/// What is the same for every process of the module.
pub struct Context<'a> {
    pub lanes: &'a Lanes,
    pub monitors: &'a Monitors,
    pub placeholder: &'a TokenStream,
    /// Whether to warn of code that no run reaches.
    pub warns: bool,
    /// The number of members of each definition, if the source states it.
    pub sizes: Vec<Option<usize>>,
    /// For each site that the runtime knows, its position in the protocol's table.
    pub site_numbers: Vec<usize>,
    /// The assumptions that the check relied on, each with its greatest value.
    pub assumptions: BTreeMap<AssumptionId, i128>,
    /// The procedures whose callers seem to handle their errors.
    pub handled_procedures: Vec<usize>,
}

pub struct Filler<'a> {
    pub program: &'a mut Program,
    pub context: &'a Context<'a>,
    /// The generic parameters of the process.
    pub generics: &'a Generics,
    /// Whether an unreached arm explains every unreached communication of this process.
    pub has_unreached_arm: bool,
    /// Whether the last communication was unreached, so that a stretch gets one warning.
    pub is_in_unreached_code: bool,
    /// The port of each communication that has been filled.
    pub ports: HashMap<Site, TokenStream>,
    /// For each label of an offer that has been filled, the value that each of its patterns names.
    pub expected_values: HashMap<(Site, String), Vec<Option<TokenStream>>>,
}

impl<'a> Filler<'a> {
    pub fn new(
        program: &'a mut Program,
        context: &'a Context<'a>,
        definition: usize,
        generics: &'a Generics,
    ) -> Self {
        let has_unreached_arm = program.communications().any(|(site, info, communication)| {
            let ends = context.lanes.ends(site);
            info.definition == definition
                && communication.operation == Operation::Offer
                && ends.iter().any(|end| end.is_used)
                && ends.iter().any(|end| !end.is_used)
        });
        let (is_in_unreached_code, ports, expected_values) = Default::default();
        Self {
            program,
            context,
            generics,
            has_unreached_arm,
            is_in_unreached_code,
            ports,
            expected_values,
        }
    }

    fn fill(&mut self, hole: usize) -> Expr {
        Expr::Verbatim(match std::mem::take(&mut self.program.holes[hole]) {
            Hole::Communication { site, attrs, member, value, patience, .. } => {
                let communication = match patience {
                    Patience::Endless => self.communication(site, member, value),
                    Patience::Until(timeout) => {
                        let communication = self.communication(site, member, value);
                        self.timed(*timeout, site, &communication)
                    }
                    Patience::None(race) => self.attempt([race, site], member, value),
                };
                quote!(#(#attrs)* #communication)
            }
            Hole::Offer(offer) => return self.offer(*offer),
            Hole::Race(race) => self.race(*race),
            Hole::IsClosed(site) => self.is_closed(site),
            Hole::Tour(site) => self.tour(site),
            Hole::Call(call) => self.call(*call),
            Hole::Part(part) => self.part(*part),
            Hole::Decided { mut value, expected } => {
                self.visit_expr_mut(&mut value);
                let Some(expected) = expected else { return *value };
                // As an argument, the user's own parentheses would be warned of.
                let (value, expected) = (bare(&value), formulas::to_rust(&expected));
                quote_spanned!(Extent::of(value).first=> __chorex::as_checked(#value, #expected))
            }
            Hole::Shift { mut value, assumption } => {
                self.visit_expr_mut(&mut value);
                // Every integer type holds what an `i8` does.
                let greatest = self.context.assumptions.get(&assumption);
                let Some(&greatest) = greatest.filter(|&&most| most > i8::MAX.into()) else {
                    return *value;
                };
                let span = names::near(Extent::of(&value).first);
                quote_spanned!(span=> __chorex::wide_enough::<#greatest, _>(#value))
            }
            Hole::Constants(assumptions) => assumptions
                .iter()
                .filter_map(|&assumption| self.constant_proof(assumption))
                .collect(),
            Hole::LockedStream(span) => {
                let warning = Warning::LockedStream.at(span);
                quote!({ #warning })
            }
            Hole::Lowered(mut code) => {
                self.visit_expr_mut(&mut code);
                return *code;
            }
            Hole::Procedure(procedure) => self.procedure(procedure),
            Hole::OfferTest { .. } | Hole::Refused => self.context.placeholder.clone(),
        })
    }

    /// An item that compiles only if a constant has the value that the check relied on.
    fn constant_proof(&self, assumption: AssumptionId) -> Option<TokenStream> {
        self.context.assumptions.get(&assumption)?;
        let Assumption::Constant(name, value) = &self.program.assumptions[assumption.index()]
        else {
            return None;
        };
        let message = format!(
            "the deadlock check took `{name}` for {value}, but here it has another value\nhelp: \
             if a `use` or a macro hides the module's `{name}`, give one of them another name"
        );
        let value = Literal::i128_suffixed(*value);
        Some(quote_spanned! {names::near(name.span())=>
            #[allow(trivial_numeric_casts, clippy::all, clippy::pedantic)]
            const _: () = ::core::assert!(#name as ::core::primitive::i128 == #value, #message);
        })
    }

    /// The hole that `expr` marks. After an error, a marker may be the user's own mistake.
    pub fn hole(&self, expr: &Expr) -> Option<usize> {
        hole_index(expr).filter(|&hole| hole < self.program.holes.len())
    }
}

impl VisitMut for Filler<'_> {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        if let Expr::Let(binding) = expr {
            self.offer_test(&mut binding.pat, &mut binding.expr);
        }
        match self.hole(expr) {
            Some(hole) => *expr = self.fill(hole),
            None => visit_mut::visit_expr_mut(self, expr),
        }
    }

    fn visit_local_mut(&mut self, local: &mut syn::Local) {
        if let Some(init) = &mut local.init {
            self.offer_test(&mut local.pat, &mut init.expr);
        }
        visit_mut::visit_local_mut(self, local);
    }

    fn visit_stmt_mut(&mut self, stmt: &mut Stmt) {
        let hole = if let Stmt::Expr(expr, None) = stmt { self.hole(expr) } else { None };
        let is_item = hole.is_some_and(|hole| {
            matches!(self.program.holes[hole], Hole::Procedure(_) | Hole::Constants(_))
        });
        visit_mut::visit_stmt_mut(self, stmt);
        match stmt {
            Stmt::Expr(Expr::Verbatim(item), _) if is_item => {
                *stmt = Stmt::Item(Item::Verbatim(std::mem::take(item)))
            }
            // A refused `match` or loop may have had no semicolon, so its placeholder needs none.
            Stmt::Expr(Expr::Verbatim(code), None)
                if hole.is_some() && !self.context.placeholder.is_empty() =>
            {
                *code = quote!({ #code });
            }
            _ => {}
        }
    }
}
