//! Calls of a `def`. Each list of players for its roles gets a procedure of its own.

use chorex_core::ProcessId;
use chorex_core::projection::structured::Statement as Global;
use proc_macro2::TokenStream;
use quote::{ToTokens, format_ident, quote};
use syn::{GenericArgument, Ident, Type};

use super::merging::Traits;
use super::places::Party;
use super::resolve::{Piece, Resolver};
use super::results::CallSite;
use super::survey::plain_name;
use super::syntax::{Binding, Def, DefCall, Given, Place, Spread, same};
use crate::tokens::{Errors, name_of, text, types};

/// The most procedures that the `def`s of a module may be compiled to.
const MAX_INSTANCES: usize = 256;

/// A `def`, with a process for each of its roles.
pub struct Instance {
    pub def: usize,
    pub name: Ident,
    /// Its name in its first call.
    pub called_as: Ident,
    /// The definition that plays each role.
    players: Vec<usize>,
    /// The types that its calls give.
    pub types: Vec<GenericArgument>,
    /// The turbofishes further out that give those their meaning. Each message has one type, so
    /// calls that spell their types alike share a procedure only if this is the same too.
    context: String,
    /// The definition that has each parameter, once its body is resolved.
    pub parameters: Vec<Option<usize>>,
    /// The same for its results.
    pub results: Vec<Option<usize>>,
}

/// A call whose roles and arguments have been checked.
pub struct Cast {
    pub def: usize,
    pub name: Ident,
    /// The player of each role, and then each process that takes part under its own name.
    pub players: Vec<Player>,
    pub types: Vec<GenericArgument>,
}

pub struct Player {
    /// Its name in the `def`.
    pub role: Ident,
    pub party: Party,
    pub arguments: Vec<TokenStream>,
    pub result: Option<Type>,
}

impl Resolver<'_> {
    /// The procedure for `def` with these players. Its body is resolved later.
    pub(super) fn instance(
        &mut self,
        (def, called_as): (usize, &Ident),
        players: Vec<usize>,
        types: Vec<GenericArgument>,
    ) -> Option<usize> {
        let spelling = |types: &[GenericArgument]| text::full(&quote!(#(#types),*));
        let caller = self.current.map(|current| &self.instances[current]).filter(|caller| {
            !types::mentioned(&self.defs[caller.def].generics, &quote!(#(#types)*)).is_empty()
        });
        let context = match caller {
            Some(caller) if self.survey.calls.is_recursive(caller.def, def) => {
                caller.context.clone()
            }
            Some(caller) => format!("{} {}", caller.context, spelling(&types)),
            None => spelling(&types),
        };
        let is_same = |known: &Instance| {
            (known.def, &known.players, &known.context) == (def, &players, &context)
                && spelling(&known.types) == spelling(&types)
        };
        if let Some(known) = self.instances.iter().position(is_same) {
            return Some(known);
        }
        let (number, own) = (self.instances.len(), &self.defs[def].name);
        let is_plain = players.is_empty() && types.is_empty();
        if !is_plain && number >= self.defs.len() + MAX_INSTANCES {
            let message = format!(
                "a `def` is compiled once for each list of players, and this module has more than \
                 {MAX_INSTANCES} such lists\nhelp: give `{own}` fewer roles"
            );
            self.errors.at(own.span(), message);
            return None;
        }
        let name = match is_plain {
            true => own.clone(),
            false => format_ident!("__{}{number}", name_of(own), span = own.span()),
        };
        let (parameters, results, called_as) = (Vec::new(), Vec::new(), called_as.clone());
        self.instances.push(Instance {
            def,
            name,
            called_as,
            players,
            types,
            context,
            parameters,
            results,
        });
        Some(number)
    }

    /// The body of a procedure, which sees only its parameters.
    pub(super) fn procedure(&mut self, instance: usize) -> Vec<Global> {
        let def = &self.defs[self.instances[instance].def];
        self.current = Some(instance);
        self.variables.in_scope.clear();
        let players = self.instances[instance].players.iter().zip(&def.roles);
        self.aliases = players.map(|(&player, role)| self.whole(player, role)).collect();
        for (parameter, ty) in &def.parameters {
            let party = self.named(&parameter.place.name);
            party.iter().for_each(|at| self.visitor(at).declare(&parameter.pattern, Some(ty)));
            self.instances[instance].parameters.push(party.map(|at| at.definition));
        }
        let results = def.results.iter().map(|(name, _)| Some(self.named(name)?.definition));
        self.instances[instance].results = results.collect();
        let body = self.block(&def.body, true);
        (self.current, self.aliases) = (None, Vec::new());
        self.variables.in_scope.clear();
        body
    }

    /// The `def` that is being resolved.
    pub(super) fn current_def(&self) -> Option<usize> {
        self.current.map(|instance| self.instances[instance].def)
    }

    /// Checks what the head of a `def` says, whoever calls it.
    pub(super) fn check_signature(&mut self, def: usize) {
        let Def { name, roles, parameters, results, .. } = &self.defs[def];
        if self.defs[..def].iter().any(|earlier| earlier.name == *name)
            || self.module.find(&name.to_string()).is_some()
        {
            let message = format!("there is already a procedure or a process named `{name}`");
            self.errors.at(name.span(), message);
        }
        for (position, role) in roles.iter().enumerate() {
            if roles[..position].iter().any(|other| same(other, role))
                || self.module.is_family(role)
            {
                let message = format!(
                    "there is already a role or a family named `{role}`: choose another name"
                );
                self.errors.at(role.span(), message);
            }
        }
        let places =
            parameters.iter().map(|of| &of.0.place.name).chain(results.iter().map(|of| &of.0));
        for place in places.filter(|place| !roles.iter().any(|role| same(role, place))) {
            if self.module.find(&name_of(place)).is_none() {
                self.refuse_unknown(place, true);
            }
        }
        for (parameter, _) in parameters {
            if parameter.place.index.is_some() {
                let message = format!(
                    "a parameter cannot be at one member\nhelp: give it a role, as in `def \
                     {name}<role member>(member.x: T)`, and pass `{}.e`",
                    text::full(&parameter.place)
                );
                self.errors.on(&parameter.place, message);
            } else if !matches!(parameter.spread, Spread::Plain) {
                self.errors.on(&parameter.place, "a parameter is written `p.x: T`");
            }
        }
        for (position, (place, _)) in results.iter().enumerate() {
            if results[..position].iter().any(|earlier| same(&earlier.0, place)) {
                let message = format!(
                    "`{place}` already has a result here\nhelp: give it one tuple, `{place}.(T, U)`"
                );
                self.errors.at(place.span(), message);
            }
        }
    }

    /// Finds out who takes part in `call`, and with which arguments.
    pub(super) fn cast(&mut self, call: &DefCall, bindings: &[Binding]) -> Option<Cast> {
        let DefCall { name, arguments, .. } = call;
        let Some(index) = self.defs.iter().position(|def| def.name == *name) else {
            let message = format!(
                "there is no procedure named `{name}`\nhelp: declare it with `def {name}(..) {{ \
                 .. }}`, or call a Rust function at a process: `p.{{ {name}(..); }}`"
            );
            self.errors.at(name.span(), message);
            return None;
        };
        let def = &self.defs[index];
        if def.parameters.len() != arguments.len() {
            let (expected, given) = (def.parameters.len(), arguments.len());
            let message =
                format!("`{name}` has {expected} parameters, and this call gives {given}");
            self.errors.at(name.span(), message);
            return None;
        }
        let types = self.given_types(index, call, bindings)?;
        let mut players = self.players(index, call, bindings)?;
        let mut is_right = true;
        for ((parameter, _), value) in def.parameters.iter().zip(arguments) {
            let at = self.party(&value.place)?;
            let home =
                players.iter_mut().find(|player| same(&player.role, &parameter.place.name))?;
            self.inspect(&at, &value.expr);
            home.arguments.push(value.expr.to_token_stream());
            if at.id != home.party.id {
                let (there, here) = (at.name(), home.party.name());
                let help = match at.is_one_member() && at.overlaps(&home.party) {
                    true => format!("every member has its own value here: write just `{here}.`"),
                    false => format!("send it first, with `{there}.(..) -> {here}.x: T;`"),
                };
                let message = format!(
                    "this argument is at `{there}`, but its parameter is at `{here}`\nhelp: {help}"
                );
                self.errors.at(value.extent, message);
                is_right = false;
            }
        }
        is_right.then(|| Cast { def: index, name: name.clone(), players, types })
    }

    fn players(&mut self, callee: usize, call: &DefCall, bound: &[Binding]) -> Option<Vec<Player>> {
        let (def, name) = (&self.defs[callee], &call.name);
        let mut cast: Vec<(Ident, Party)> = Vec::new();
        for (position, role) in def.roles.iter().enumerate() {
            let place = self.player_of(def, position, call, bound)?;
            cast.push((role.clone(), self.party(&place)?));
        }
        for process in &self.survey.outlines[callee].processes {
            let definition = self.module.find(process)?;
            let mut own = self.module.definitions[definition].function.sig.ident.clone();
            own.set_span(name.span());
            self.outside_visits(definition, name.span().into(), &format!("`{name}`"))?;
            cast.push((own.clone(), self.whole(definition, &own)));
        }
        for (position, (role, party)) in cast.iter().enumerate().take(def.roles.len()) {
            let mut later = cast.iter().enumerate().skip(position + 1);
            let Some((clash, (other, _))) = later.find(|other| other.1.1.overlaps(party)) else {
                continue;
            };
            let message = match clash < def.roles.len() {
                true => format!(
                    "`{}` would play both `{role}` and `{other}` in `{name}`\nhelp: give each role \
                     to a process of its own",
                    party.name()
                ),
                false if text::full(&def.text).contains(&format!("{other}.len()")) => format!(
                    "`{}` cannot play `{role}`, as `{other}.len()` makes all of `{other}` take \
                     part in `{name}`\nhelp: pass that number to `{name}` as an argument",
                    party.name()
                ),
                false => format!(
                    "`{}` cannot play `{role}`, as `{name}` already has steps at `{other}`\nhelp: \
                     give the role to another process, or make `{other}` a role of `{name}` too",
                    party.name()
                ),
            };
            self.errors.on(&party.written, message);
            return None;
        }
        let player = |(role, party): (Ident, Party)| {
            let result =
                def.results.iter().find(|result| same(&result.0, &role)).map(|of| of.1.clone());
            Player { role, party, arguments: Vec::new(), result }
        };
        Some(cast.into_iter().map(player).collect())
    }

    /// Who plays a role, going by the turbofish, or else by an argument or a result at that role.
    fn player_of(
        &mut self,
        def: &Def,
        position: usize,
        call: &DefCall,
        bindings: &[Binding],
    ) -> Option<Place> {
        let role = &def.roles[position];
        match call.turbofish.get(position) {
            Some(Given::Member(member)) => return Some(member.clone()),
            Some(Given::Other(given))
                if !matches!(**given, GenericArgument::Type(Type::Infer(_))) =>
            {
                if plain_name(given).is_none() {
                    self.errors.on(given, format!("expected the process that plays `{role}`"));
                }
                return plain_name(given).map(|name| name.clone().into());
            }
            _ => {}
        }
        let arguments = def.parameters.iter().zip(&call.arguments);
        let arguments =
            arguments.map(|((parameter, _), value)| (&parameter.place.name, &value.place));
        let results =
            def.results.iter().zip(bindings).filter(|_| def.results.len() == bindings.len());
        let results = results.map(|((name, _), binding)| (name, &binding.place));
        let found = arguments.chain(results).find(|pair| same(pair.0, role));
        if found.is_none() {
            let roles: Vec<String> = def.roles.iter().map(Ident::to_string).collect();
            let message = format!(
                "nothing says who plays `{role}`\nhelp: name a process for each role: \
                 `{}::<{}>(..)`",
                def.name,
                roles.join(", ")
            );
            self.errors.at(call.name.span(), message);
        }
        found.map(|pair| pair.1.clone())
    }

    /// Whether the call has to run as a module of its own. The check counts no unfinished calls,
    /// and a procedure cannot be told which member to talk to.
    pub(super) fn needs_module(&self, cast: &Cast, is_tail: bool) -> bool {
        let goes_round = self.current_def().is_some_and(|caller| {
            is_tail
                && self.stands_for == Some(cast.def)
                && self.survey.calls.is_recursive(caller, cast.def)
                && !self.survey.outlines[caller].is_awaited
        });
        cast.players.iter().any(|player| player.party.is_one_member())
            || self.survey.outlines[cast.def].nests && !goes_round
    }

    /// A call of a procedure. Each of `bindings` goes with the player at the same position.
    pub(super) fn call(
        &mut self,
        cast: Cast,
        bindings: Vec<Option<TokenStream>>,
        is_tail: bool,
    ) -> Option<Global> {
        let def = &self.defs[cast.def];
        let roles = cast.players.iter().take(def.roles.len());
        let roles = roles.map(|player| player.party.definition).collect();
        let given = &cast.types;
        self.note_types(&Traits::of(None, &quote!(#(#given)*)));
        let procedure = self.instance((cast.def, &cast.name), roles, cast.types)?;
        let mut arguments: Vec<(ProcessId, _)> = Vec::new();
        for (Player { party, arguments: given, .. }, binding) in cast.players.iter().zip(bindings) {
            if given.is_empty() && binding.is_none() {
                continue;
            }
            let given = self.with_real_names(Some(party.definition), quote!(#(#given),*));
            let declares = binding.is_some();
            let mut traits = Traits::of(Some(party.definition), &quote!(#binding #given));
            // Later steps may decide the type of the result.
            traits.is_unique |= declares && !def.generics.params.is_empty();
            let action = self.piece(traits, Piece::Call { binding, arguments: given }, declares);
            arguments.push((party.id, action));
        }
        self.calls.push(CallSite {
            caller: self.current,
            callee: procedure,
            is_tail,
            name: cast.name,
        });
        Some(Global::Call { procedure, arguments, is_tail })
    }
}

/// Refuses a `static` in a `def` that is compiled more than once, given how often each is.
pub fn refuse_copied_statics(defs: &[Def], copies: &[usize], errors: &mut Errors) {
    for (def, _) in defs.iter().zip(copies).filter(|(_, copies)| **copies > 1) {
        if types::words(&def.text).contains("static") {
            let message = format!(
                "`{}` is compiled once for each list of players, and each copy would have its \
                 `static` to itself\nhelp: move the `static` to the top of the module",
                def.name
            );
            errors.at(def.name.span(), message);
        }
    }
}
