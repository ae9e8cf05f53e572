//! Runs another module as a step, and makes a module of each `def` that has to run as one.
//!
//! The players of a module first meet, and then run it on links of its own. So the check sees no
//! unfinished calls, however deep a recursion goes.

use chorex_core::graph::CallGraph;
use chorex_core::projection::structured::Statement as Global;
use chorex_core::template::Replicas;
use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::{Generics, Ident, ItemMod, Type, parse_quote};

use super::calls::{Cast, Player};
use super::generics::{is_open, turbofish};
use super::places::{Kind, Party};
use super::renaming::words_replaced;
use super::resolve::Resolver;
use super::results::has_result;
use super::survey::Survey;
use super::syntax::{Def, Run, same};
use crate::parse::{GENERATED_ITEMS, Module, Notation};
use crate::tokens::grouping::is_member_access;
use crate::tokens::{Errors, Extent, name_of, names, text, types};

/// A `def` as a module.
#[derive(Clone)]
pub struct Part {
    pub def: usize,
    pub name: Ident,
    /// Its name in its first call.
    called_as: Ident,
    /// Its processes, each with its size if it is a family.
    roles: Vec<(Ident, Option<Replicas>)>,
    /// For each generic type, whether its calls leave that for rustc to infer.
    is_open: Vec<bool>,
}

impl Part {
    /// The parameters and the result of `role`, and the generic parameters that go with them. A
    /// role has a type that is left open only if its own arguments or result can show it.
    fn signature(&self, def: &Def, role: &Ident) -> (Generics, TokenStream) {
        let parameters = parameters(def, role).map(|(name, ty)| quote!(#name: #ty));
        let result = def.results.iter().filter(|of| same(&of.0, role)).map(|of| &of.1);
        let signature = quote!((#(#parameters),*) #(-> #result)*);
        let stated = types::explicit(&def.generics).zip(&self.is_open).filter(|of| !of.1);
        let stated = stated.map(|of| of.0);
        (types::needed(&def.generics, &quote!(#signature #(#stated)*)), signature)
    }

    /// The module, with an empty body for each process.
    pub fn module(&self, outer: &Module, defs: &[Def], errors: &mut Errors) -> Module {
        let name = &self.name;
        let processes = self.roles.iter().map(|(role, _)| {
            let (generics, signature) = self.signature(&defs[self.def], role);
            let bounds = &generics.where_clause;
            from_inner_module(quote!(async fn #role #generics #signature #bounds {}))
        });
        let source: ItemMod = parse_quote! {
            #[allow(dead_code, clippy::extra_unused_type_parameters)]
            #[allow(clippy::module_inception)]
            mod #name { #(#processes)* }
        };
        let mut module = Module::new(source, Notation::Choreography, errors);
        for (definition, (_, replicas)) in module.definitions.iter_mut().zip(&self.roles) {
            definition.replicas = *replicas;
        }
        (module.options, module.constants) = (outer.options.clone(), outer.constants.clone());
        module.explicit_selections = outer.explicit_selections;
        let families = outer.definitions.iter().filter(|family| family.replicas.is_some());
        module.outer_families = families.map(|family| family.name.clone()).collect();
        module
    }
}

/// The parameters that `def` has at `role`, under the names that its module gives them.
fn parameters<'a>(def: &'a Def, role: &Ident) -> impl Iterator<Item = (Ident, &'a Type)> {
    let own = def.parameters.iter().enumerate().filter(|of| same(&of.1.0.place.name, role));
    own.map(|(position, (_, ty))| (names::argument(position), ty))
}

/// `code` as it has to be written one module further in.
pub fn from_inner_module(code: TokenStream) -> TokenStream {
    words_replaced(code, &|before, word, after| {
        let is_colon = |token: &_| matches!(token, TokenTree::Punct(mark) if mark.as_char() == ':');
        let starts_path = !is_member_access(before)
            && after.get(..2).is_some_and(|next| next.iter().all(is_colon));
        match word.to_string().as_str() {
            "super" if starts_path => Some(quote!(#word::#word)),
            "self" if starts_path => Some(Ident::new("super", word.span()).into_token_stream()),
            _ => None,
        }
    })
}

impl Resolver<'_> {
    /// The body of the module for `part`: a call of its `def`.
    pub(super) fn entry(&mut self, part: &Part) -> Vec<Global> {
        let def = &self.defs[part.def];
        let (mut players, mut bindings, mut results) = (Vec::new(), Vec::new(), Vec::new());
        for (definition, (role, _)) in part.roles.iter().enumerate() {
            let arguments = parameters(def, role).map(|of| of.0.into_token_stream()).collect();
            let (party, result) = (self.whole(definition, role), names::local("result"));
            let is_bound = def.results.iter().any(|result| same(&result.0, role));
            bindings.push(is_bound.then(|| quote!(let #result =)));
            if has_result(&self.module.definitions[definition].function.sig) {
                results.push((party.clone(), result.into_token_stream()));
            }
            players.push(Player { role: role.clone(), party, arguments, result: None });
        }
        let types = types::explicit(&def.generics)
            .zip(&part.is_open)
            .map(|(name, is_open)| if *is_open { parse_quote!(_) } else { parse_quote!(#name) });
        let cast =
            Cast { def: part.def, name: part.called_as.clone(), players, types: types.collect() };
        let call = self.call(cast, bindings, false);
        call.into_iter().chain([self.returning(def.name.span().into(), results)]).collect()
    }

    /// A call of a `def` that runs as a module.
    pub(super) fn run_def(
        &mut self,
        cast: Cast,
        bindings: Vec<Option<TokenStream>>,
        out: &mut Vec<Global>,
    ) {
        if let Some(message) = refusal(&cast, &self.defs[cast.def], self.survey) {
            return self.errors.at(cast.name.span(), message);
        }
        let size = |party: &Party| self.replicas(party).filter(|_| party.kind == Kind::Family);
        let roles: Vec<_> =
            cast.players.iter().map(|of| (of.role.clone(), size(&of.party))).collect();
        let copies = || self.parts.iter().filter(|part| part.def == cast.def);
        let (def, is_open) = (&self.defs[cast.def], cast.types.iter().map(is_open).collect());
        let part = match copies().find(|part| (&part.roles, &part.is_open) == (&roles, &is_open)) {
            Some(part) => part.clone(),
            None => {
                let own = &def.name;
                // The module of a `def` must not hide one that the choreography runs.
                let is_taken = self.survey.modules.contains(&name_of(own));
                let name = match copies().count() + usize::from(is_taken) {
                    0 => own.clone(),
                    earlier => format_ident!("{}_{}", name_of(own), earlier + 1, span = own.span()),
                };
                let part =
                    Part { def: cast.def, name, called_as: cast.name.clone(), roles, is_open };
                self.parts.push(part.clone());
                part
            }
        };
        self.parts_run.push((part.name.clone(), cast.name.clone()));
        for (player, binding) in cast.players.iter().zip(bindings) {
            let (mut module, mut role) = (part.name.clone(), player.role.clone());
            [&mut module, &mut role].into_iter().for_each(|name| name.set_span(cast.name.span()));
            let turbofish = turbofish(def, &cast.types, &part.signature(def, &role).0);
            let size = self.replicas(&player.party).filter(|_| player.party.kind == Kind::Family);
            let meets_own = cast.players.len() == 1
                || self.survey.outlines[cast.def].joins_members
                    && size.and_then(Replicas::most).is_some();
            // Without `self`, a `def` with the name of its module would be taken for that module.
            let function = quote_spanned!(module.span()=> self::#module::#role #turbofish);
            out.push(self.play(function, (player, meets_own), &cast.players, binding));
        }
    }

    pub(super) fn players_of_run(&mut self, run: &Run) -> Option<Vec<Player>> {
        let (mut players, module): (Vec<Player>, _) = (Vec::new(), text::full(&run.module));
        for written in &run.players {
            let (party, role) = (self.party(&written.place)?, written.role.clone());
            written.arguments.iter().for_each(|argument| self.inspect(&party, argument));
            if let Some(other) = players.iter().find(|other| other.party.overlaps(&party)) {
                let message = format!(
                    "`{}` would play both `{}` and `{role}` in `{module}`\nhelp: give each role \
                     to a process of its own",
                    party.name(),
                    other.role
                );
                self.errors.on(&written.place, message);
                return None;
            } else if let Some(other) = players.iter().find(|other| same(&other.role, &role)) {
                let message = format!(
                    "`{}` already plays `{role}`\nhelp: name each role of `{module}` once; a role \
                     that is a family is played by a whole family",
                    other.party.name()
                );
                self.errors.at(role.span(), message);
                return None;
            }
            let arguments = written.arguments.iter().map(ToTokens::to_token_stream).collect();
            players.push(Player { role, party, arguments, result: None });
        }
        for (role, family) in &run.joined {
            let plays = |player: &Player| {
                player.party.kind == Kind::Family
                    && same(&player.role, role)
                    && same(&player.party.written.name, family)
            };
            if !players.iter().any(plays) {
                let message = format!(
                    "`{role} = {family}` is only for a whole family that plays `{role}` here, and \
                     whose members talk to each other in `{module}`\nhelp: to give `{family}` the \
                     role, write `{family}.{role}(..)`"
                );
                self.errors.at(Extent { first: role.span(), last: family.span() }, message);
                return None;
            }
        }
        if let [only] = &players[..]
            && only.party.kind != Kind::Family
        {
            let message = format!(
                "name a player for each role of `{module}`\nhelp: write `{module}::run({}.{}(..), \
                 q.other_role(..))`; a module with one process is run in local code",
                only.party.name(),
                only.role
            );
            self.errors.on(&run.module, message);
            return None;
        }
        Some(players)
    }

    pub(super) fn run_module(
        &mut self,
        run: &Run,
        players: &[Player],
        bindings: Vec<Option<TokenStream>>,
        out: &mut Vec<Global>,
    ) {
        for ((player, written), binding) in players.iter().zip(&run.players).zip(bindings) {
            let (module, role, turbofish) = (&run.module, &written.role, &written.turbofish);
            let meets_own = players.len() == 1 || run.joined.iter().any(|of| same(&of.0, role));
            let function = quote!(#module::#role #turbofish);
            out.push(self.play(function, (player, meets_own), players, binding));
        }
    }

    /// The step in which `player` calls `function`, and runs that with the others. With
    /// `meets_own` it is a family whose members get links to each other.
    fn play(
        &mut self,
        function: TokenStream,
        (player, meets_own): (&Player, bool),
        all: &[Player],
        binding: Option<TokenStream>,
    ) -> Global {
        let peers = all.iter().filter(|other| meets_own || other.role != player.role);
        let peers =
            peers.map(|Player { role, party: Party { address, .. }, .. }| quote!(#role = #address));
        let (arguments, span) = (&player.arguments, names::near(Extent::of(&player.role).last));
        let step =
            quote_spanned!(span=> #binding #function(#(#arguments),*).run_with(#(#peers),*););
        self.act(&player.party, step, binding.is_some())
    }
}

/// Refuses modules of `def`s that run each other, as rustc cannot work out the types of their
/// messages. For each of `parts`, `runs` has the modules that it runs, each with its call.
pub fn check_cycles(parts: &[Part], runs: &[Vec<(Ident, Ident)>]) -> syn::Result<()> {
    let edges = runs.iter().enumerate().flat_map(|(caller, runs)| {
        runs.iter().filter_map(move |(module, call)| {
            Some((caller, parts.iter().position(|part| part.name == *module)?, call))
        })
    });
    let mut edges = edges.filter(|(caller, callee, _)| caller != callee);
    let graph = CallGraph::new(parts.len(), edges.clone().map(|edge| (edge.0, edge.1)));
    if let Some((caller, callee, call)) = edges.find(|edge| graph.is_recursive(edge.0, edge.1)) {
        let message = match parts[caller].def == parts[callee].def {
            true => format!(
                "`{call}` runs as a module of its own, so its recursion can exchange only roles \
                 whose players have the same size\nhelp: give those players the same \
                 `#[replicas(..)]`, or pass each on in its own role"
            ),
            false => format!(
                "`{call}` and `{}` each run as a module of their own here, and so cannot call \
                 each other\nhelp: make them one `def`",
                parts[caller].called_as
            ),
        };
        return Err(syn::Error::new(call.span(), message));
    }
    Ok(())
}

/// Why the `def` of `cast` cannot be a module.
fn refusal(cast: &Cast, def: &Def, survey: &Survey) -> Option<String> {
    let (name, outline) = (&cast.name, &survey.outlines[cast.def]);
    if outline.is_final {
        return Some(format!(
            "`{name}` runs as a module of its own here, so its `return` cannot end the whole \
             choreography\nhelp: declare its results, as in `def {name}(..) -> p.T`, and write \
             `return {name}(..);`"
        ));
    }
    if let Some(role) = def.roles.iter().find(|role| outline.processes.contains(&name_of(role))) {
        return Some(format!(
            "`{name}` has a role `{role}`, and calls a procedure with steps at the process of that \
             name\nhelp: give the role another name"
        ));
    }
    if let Some(role) = def.roles.iter().find(|role| GENERATED_ITEMS.contains(&&*name_of(role))) {
        return Some(format!(
            "`{name}` runs as a module of its own here, in which the macro generates an item named \
             `{role}`\nhelp: give the role `{role}` another name"
        ));
    }
    let is_alone =
        cast.players.len() < 2 && cast.players.iter().all(|of| of.party.kind != Kind::Family);
    is_alone.then(|| {
        format!(
            "no two processes take part in `{name}`, so it cannot be played by a member, or have \
             steps after a recursive call\nhelp: make it a plain `fn`, and call that in local code"
        )
    })
}
