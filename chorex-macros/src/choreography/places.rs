//! What a place stands for: a process, a family, or one member of a family.

use chorex_core::ProcessId;
use chorex_core::template::Replicas;
use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use syn::Ident;

use super::renaming::words_replaced;
use super::resolve::Resolver;
use super::syntax::{Place, same};
use crate::tokens::grouping::is_member_access;
use crate::tokens::{Extent, name_of, text};

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Single,
    Family,
    /// `worker[i]`.
    Member,
    /// The `member` of `for member in worker.iter()`.
    Visited,
}

/// Who is at a place.
#[derive(Clone)]
pub struct Party {
    pub kind: Kind,
    pub definition: usize,
    /// Its name in the projection. A member that only sends has that of its family.
    pub id: ProcessId,
    /// As the source has it.
    pub written: Place,
    /// The name of its definition.
    pub process: Ident,
    /// How another process names it.
    pub address: TokenStream,
}

impl Party {
    pub fn name(&self) -> String {
        text::full(&self.written).replace("r#", "")
    }

    pub fn is_one_member(&self) -> bool {
        matches!(self.kind, Kind::Member | Kind::Visited)
    }

    /// Whether the two are one process, or one is a member of the other.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.id == other.id
            || self.definition == other.definition
                && [self.kind, other.kind].contains(&Kind::Family)
    }

    /// The test that a member of its family makes, to see whether it is this one.
    pub fn test(&self) -> Option<TokenStream> {
        let (family, (_, index)) = (&self.process, self.written.index.as_ref()?);
        Some(quote!(#family.index() == #index))
    }
}

impl Resolver<'_> {
    /// The process or the family with this `definition`, under a name that the source has for it.
    pub(super) fn whole(&self, definition: usize, name: &Ident) -> Party {
        let declared = &self.module.definitions[definition];
        let mut process = declared.function.sig.ident.clone();
        process.set_span(name.span());
        Party {
            kind: if declared.replicas.is_some() { Kind::Family } else { Kind::Single },
            definition,
            id: ProcessId::new(definition),
            written: name.clone().into(),
            address: process.to_token_stream(),
            process,
        }
    }

    pub(super) fn everyone(&self) -> Vec<Party> {
        let definitions = self.module.definitions.iter().enumerate();
        definitions.map(|(index, process)| self.whole(index, &process.function.sig.ident)).collect()
    }

    pub(super) fn replicas(&self, party: &Party) -> Option<Replicas> {
        self.module.definitions[party.definition].replicas
    }

    /// Who has `name` here.
    pub(super) fn named(&mut self, name: &Ident) -> Option<Party> {
        let alias = self.aliases.iter().rfind(|alias| alias.name() == name_of(name));
        let party = match (alias, self.module.find(&name_of(name))) {
            (Some(alias), _) if alias.kind == Kind::Visited => {
                let (written, address) = (name.clone().into(), name.to_token_stream());
                return Some(Party { written, address, ..alias.clone() });
            }
            (Some(&Party { definition, .. }), _) | (None, Some(definition)) => {
                self.whole(definition, name)
            }
            (None, None) => {
                self.refuse_unknown(name, self.current.is_some());
                return None;
            }
        };
        self.outside_visits(party.definition, name.span().into(), "this")?;
        Some(party)
    }

    /// Refuses `what`, which has steps at `family`, inside a loop that visits its members.
    pub(super) fn outside_visits(&mut self, family: usize, at: Extent, what: &str) -> Option<()> {
        let is_visit = |alias: &&Party| alias.kind == Kind::Visited && alias.definition == family;
        let Some(visited) = self.aliases.iter().find(is_visit) else { return Some(()) };
        let message = format!(
            "{what} needs other members of `{family}`, but only `{}` takes part in this round\n\
             help: move it out of the loop; or, with an upper limit on `{family}`, write `for i \
             in 0..{family}.len()` and `{family}[i]`",
            visited.name(),
            family = visited.process,
        );
        self.errors.at(at, message);
        None
    }

    pub(super) fn refuse_unknown(&mut self, name: &Ident, is_in_def: bool) {
        if !self.unknown.insert(name.to_string()) {
            return;
        }
        let message = match self.variables.anywhere(&name_of(name)) {
            Some(variable) => format!(
                "`{name}` is a variable of `{home}`, and needs its place\nhelp: write \
                 `{home}.{name}` or `{home}.(..)`",
                home = variable.home
            ),
            None if is_in_def => format!(
                "there is no process or role named `{name}`\nhelp: declare it with `async fn \
                 {name}();`, or as a role: `def name<role {name}>(..)`"
            ),
            None => format!(
                "there is no process named `{name}`\nhelp: declare it with `async fn {name}();`"
            ),
        };
        self.errors.at(name.span(), message);
    }

    pub(super) fn party(&mut self, place: &Place) -> Option<Party> {
        let party = self.indexed(place)?;
        if party.kind != Kind::Member {
            return Some(party);
        }
        self.single_out(party).map_err(|error| self.errors.push(error)).ok()
    }

    /// Sending does not set a member apart: its family runs that step behind a test of the index.
    pub(super) fn sender(&mut self, place: &Place) -> Option<Party> {
        let party = self.indexed(place)?;
        let is_role = !same(&party.process, &place.name);
        if party.kind == Kind::Member
            && (is_role || self.survey.singled_out.contains(&name_of(&place.name)))
        {
            return Some(self.single_out(party.clone()).unwrap_or(party));
        }
        Some(party)
    }

    /// A process that decides for others, which a family cannot.
    pub(super) fn chooser(&mut self, place: &Place) -> Option<Party> {
        let party = self.party(place)?;
        if party.kind == Kind::Family {
            let message = format!(
                "a family cannot choose, for its members may disagree\nhelp: let one member \
                 choose, as `{0}[0]` or in `for member in {0}.iter()`, or gather what they know \
                 at a single process; a choice that only a member needs goes inside `{0}.{{ .. }}`",
                place.name
            );
            self.errors.at(place.name.span(), message);
            return None;
        }
        Some(party)
    }

    fn indexed(&mut self, place: &Place) -> Option<Party> {
        let party = self.named(&place.name)?;
        let Some((brackets, index)) = &place.index else { return Some(party) };
        if party.kind != Kind::Family {
            self.errors.on(place, format!("`{}` is a single process, not a family", place.name));
            return None;
        }
        let family = &party.process;
        let address = quote_spanned!(brackets.span=> #family[#index]);
        Some(Party { kind: Kind::Member, written: place.clone(), address, ..party })
    }

    /// `code` for the process with the definition `at`, which asks for `len()` and `index()` by the
    /// name of a family, and not by that of a role or of the member that it is.
    pub(super) fn with_real_names(&self, at: Option<usize>, code: impl ToTokens) -> TokenStream {
        let is_renamed = |alias: &&Party| {
            alias.kind == Kind::Family
                || alias.kind == Kind::Visited && Some(alias.definition) == at
        };
        let renamed: Vec<&Party> = self.aliases.iter().filter(is_renamed).collect();
        if renamed.is_empty() {
            return code.into_token_stream();
        }
        words_replaced(code.into_token_stream(), &|before, word, after| {
            let alias = renamed.iter().rfind(|alias| alias.name() == name_of(word))?;
            let asks = matches!(after, [TokenTree::Punct(dot), TokenTree::Ident(method), ..]
                if dot.as_char() == '.' && (method == "len" || method == "index"));
            let family = self.whole(alias.definition, word).process;
            (asks && !is_member_access(before)).then(|| family.into_token_stream())
        })
    }
}
