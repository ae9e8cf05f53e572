//! Gives each member that has steps of its own a name in the projection.
//!
//! Two indices get one name if they are surely equal. Where they surely differ, the projection is
//! told so, and writes no code for a member that would be both.

use chorex_core::ProcessId;
use chorex_core::projection::structured::Member;
use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use syn::{BinOp, Expr, Ident};

use super::merging::Traits;
use super::places::{Kind, Party};
use super::resolve::{Decision, Form, Piece, Resolver};
use crate::tokens::expressions::bare;
use crate::tokens::hygiene::Hygiene;
use crate::tokens::{Extent, name_of, names, text};

/// A member that has steps of its own.
pub struct SingledOut {
    pub party: Party,
    pub projected: Member,
    /// `None` for one that a loop visits.
    position: Option<Position>,
}

/// An index as `base + offset`, perhaps round the ring.
#[derive(PartialEq)]
struct Position {
    /// The text of the part that is not a constant, and the loops whose variables it has.
    base: Option<(String, Vec<usize>)>,
    offset: i128,
    wraps: bool,
}

impl Position {
    /// Whether two valid indices surely differ, in a family that has at least `size` members.
    fn is_apart_from(&self, other: &Self, size: usize) -> bool {
        let distance = self.offset.abs_diff(other.offset);
        self.base == other.base
            && distance > 0
            && (!self.wraps && !other.wraps || distance < size as u128)
    }
}

impl Resolver<'_> {
    pub(super) fn single_out(&mut self, party: Party) -> syn::Result<Party> {
        let (Some((_, index)), Some(size)) = (&party.written.index, self.replicas(&party)) else {
            return Ok(party);
        };
        let (family, refuse) = (&party.written.name, |text| syn::Error::new_spanned(index, text));
        if size.most().is_none() {
            return Err(refuse(format!(
                "`{family}` may have any size, so the check cannot follow an index\nhelp: give \
                 each member a turn with `for member in {family}.iter()`, or give `{family}` an \
                 upper limit, as in `#[replicas(1..=8)]`"
            )));
        }
        let mut loops = Vec::new();
        self.counters_in(index.to_token_stream(), family, &mut loops)?;
        self.variables.index_words.extend(crate::tokens::types::words(index));
        let position = self.position(index, family, &loops);
        let is_constant = position.base.is_none() && !position.wraps;
        if is_constant && !(0..size.least() as i128).contains(&position.offset) {
            let when =
                size.fixed().map_or(format!(" when there are {}", size.least()), |_| "".into());
            return Err(refuse(format!(
                "this index is {}, but the members of `{family}` are numbered 0 to {}{when}",
                position.offset,
                size.least() - 1
            )));
        }
        let mut apart_from = Vec::new();
        for known in self.members.iter().filter(|known| known.party.definition == party.definition)
        {
            match &known.position {
                Some(other) if *other == position => {
                    return Ok(Party { id: known.party.id, ..party });
                }
                Some(other) if other.is_apart_from(&position, size.least()) => {
                    apart_from.push(known.party.id)
                }
                _ => {}
            }
        }
        let (process, extent) = (&party.process, Extent::of(&party.written));
        let (address, test) = (&party.address, self.with_real_names(None, party.test()));
        // No run gets to this send. If one would, the check reports the index as out of range.
        let range_check = (!is_constant).then(|| {
            let check = quote_spanned!(names::near(extent.last)=> if #index >= #process.len() {
                #address.send(());
            });
            self.with_real_names(None, check)
        });
        let traits = Traits::of(None, &quote!(#test #(#loops)*));
        let form = Form::Member { test, range_check };
        let decision = Decision { at: party.id, extent, branch_starts: Vec::new(), form };
        let test = Some(self.piece(traits, Piece::Test(decision), false));
        let loops = loops.into_iter().max().unwrap_or(0);
        let projected = Member { family: party.id, test, loops, apart_from };
        Ok(self.add_member(party, projected, Some(position)))
    }

    /// The member that `for member in family.iter()` binds.
    pub(super) fn visited(&mut self, member: &Ident, family: Party) -> Party {
        let is_same = |known: &&SingledOut| {
            let name = &known.party.written.name;
            known.party.definition == family.definition
                && name == member
                && Hygiene::of(name.span()) == Hygiene::of(member.span())
        };
        if let Some(known) = self.members.iter().find(is_same) {
            return known.party.clone();
        }
        let projected = Member { family: family.id, test: None, loops: 0, apart_from: Vec::new() };
        let (written, address) = (member.clone().into(), member.to_token_stream());
        self.add_member(Party { kind: Kind::Visited, written, address, ..family }, projected, None)
    }

    fn add_member(&mut self, party: Party, projected: Member, position: Option<Position>) -> Party {
        let id = ProcessId::new(self.module.definitions.len() + self.members.len());
        for known in &mut self.members {
            known
                .projected
                .apart_from
                .extend(projected.apart_from.contains(&known.party.id).then_some(id));
        }
        let address = self.with_real_names(None, &party.address);
        let party = Party { id, address, ..party };
        self.members.push(SingledOut { party: party.clone(), projected, position });
        party
    }

    /// Whether two members of one family are surely two processes.
    pub(super) fn are_apart(&self, one: &Party, other: &Party) -> bool {
        let known = self.members.iter().find(|known| known.party.id == one.id);
        known.is_some_and(|known| known.projected.apart_from.contains(&other.id))
    }

    /// Adds how deep the loop is of each variable in `index`. All processes must agree on an index,
    /// so it can have no other variables.
    fn counters_in(
        &self,
        index: TokenStream,
        family: &Ident,
        loops: &mut Vec<usize>,
    ) -> syn::Result<()> {
        let mut is_method = false;
        for token in index {
            let problem = match &token {
                TokenTree::Group(group) => {
                    self.counters_in(group.stream(), family, loops)?;
                    None
                }
                TokenTree::Ident(word) if is_method => {
                    (word == "index").then(|| "each member has an index of its own".to_owned())
                }
                TokenTree::Ident(word) => {
                    self.variables.anywhere(&name_of(word)).and_then(|variable| {
                        loops.extend(variable.counts);
                        let problem = format!("only `{}` knows `{word}`", variable.home);
                        variable.counts.is_none().then_some(problem)
                    })
                }
                _ => None,
            };
            if let Some(problem) = problem {
                let message = format!(
                    "every process must know which member this is, and {problem}\nhelp: build the \
                     index from constants, `{family}.len()` and the variables of loops with no \
                     place; to choose at run time, write `for i in 0..{family}.len() {{ if p.(i \
                     == chosen) {{ .. }} }}`"
                );
                return Err(syn::Error::new(token.span(), message));
            }
            is_method = matches!(&token, TokenTree::Punct(mark) if mark.as_char() == '.');
        }
        Ok(())
    }

    fn position(&self, index: &Expr, family: &Ident, loops: &[usize]) -> Position {
        let is_size = |expr: &Expr| text::full(bare(expr)) == format!("{family}.len()");
        let constant = |expr: &Expr| self.module.constants.read(expr).constant();
        let (mut base, wraps) = match bare(index) {
            Expr::Binary(both) if matches!(both.op, BinOp::Rem(_)) && is_size(&both.right) => {
                (bare(&both.left), true)
            }
            index => (index, false),
        };
        let mut offset: i128 = 0;
        while let Expr::Binary(both) = base
            && let Some(term) =
                constant(&both.right).or((wraps && is_size(&both.right)).then_some(0))
        {
            offset = match both.op {
                BinOp::Add(_) => offset.saturating_add(term),
                BinOp::Sub(_) => offset.saturating_sub(term),
                _ => break,
            };
            base = bare(&both.left);
        }
        match constant(base) {
            Some(start) => Position { base: None, offset: offset.saturating_add(start), wraps },
            None => {
                let key = Traits::of(None, &self.with_real_names(None, base)).key;
                Position { base: Some((key, loops.to_vec())), offset, wraps }
            }
        }
    }
}
