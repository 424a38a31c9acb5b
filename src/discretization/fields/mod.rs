//! The registry of fields. A model declares each field once, with its support and its time levels.
//!
//! Accepting a step, checkpoints, remeshing, sharing among ranks and output then serve all fields alike.

mod view;

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};
use std::sync::Arc;

pub use view::{Field, FieldInfo, Role};

use super::spaces::Spaces;
use crate::Result;
use crate::foundation::snapshot::{
    Domain, Persistent, Placement, Snapshot, Store, Support, misfit, save_items,
};

/// The handle of a declared field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FieldId(usize);

/// Which time levels a field has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Levels {
    /// Only `now`. The model writes it once a step is accepted.
    Now,
    /// A step writes `next`, which becomes `now` if the step is accepted.
    NowAndNext,
    /// Also `old`, for the second-order backward difference.
    Bdf2,
}

/// The values of a field, with the components of each item together. A level that it does not have is empty.
#[derive(Clone, Default)]
pub struct TimeLevels {
    pub old: Vec<f64>,
    pub now: Vec<f64>,
    pub next: Vec<f64>,
}

impl TimeLevels {
    /// Gives all levels of a BDF2 field these values.
    pub fn start_at(&mut self, values: Vec<f64>) {
        *self = Self { old: values.clone(), now: values.clone(), next: values };
    }

    /// Makes the trial values the present ones, outside a step.
    pub fn keep_next(&mut self) {
        self.now.clone_from(&self.next);
    }
}

/// The declaration of a field.
#[derive(Clone, Debug)]
pub struct FieldSpec {
    /// Names the field in checkpoints, so it must never change. Other models find the field by it.
    key: String,
    placement: Placement,
    /// The numbers for each node or cell, or in all for a global field.
    width: usize,
    levels: Levels,
    /// Whether a restart may go on with the initial values if the checkpoint lacks the field.
    is_optional: bool,
    output: Option<FieldInfo>,
}

impl FieldSpec {
    /// A field with one component that appears in no output.
    pub fn new(key: impl Into<String>, placement: Placement, levels: Levels) -> Self {
        Self { key: key.into(), placement, width: 1, levels, is_optional: false, output: None }
    }

    pub fn with_width(self, width: usize) -> Self {
        Self { width, ..self }
    }

    /// Lets a run restart from a checkpoint that lacks the field.
    pub fn optional(self) -> Self {
        Self { is_optional: true, ..self }
    }

    /// Shows the present values in the results. The field must lie on unknowns.
    pub fn shown_as(self, output: FieldInfo) -> Self {
        Self { width: output.components.len(), output: Some(output), ..self }
    }

    fn domain(&self) -> Domain {
        match self.placement.support {
            Support::Unknowns(domain) | Support::Nodes(domain) | Support::Cells(domain) => domain,
            Support::Global | Support::Local => Domain::Fluid,
        }
    }
}

/// Unknowns that show the value of another in the results.
pub type Substitutes = Arc<BTreeMap<usize, usize>>;

struct Entry {
    spec: FieldSpec,
    values: TimeLevels,
    substitutes: Substitutes,
    was_restored: bool,
}

/// All declared fields of a run on one mesh.
#[derive(Default)]
pub struct Fields {
    entries: Vec<Entry>,
    /// What the results show, in their order. A derived field has no entry: its model computes it on request.
    outputs: Vec<(FieldInfo, Option<FieldId>)>,
}

impl Fields {
    /// Adds a field that is zero at all its levels.
    pub fn declare<const D: usize>(&mut self, spaces: &Spaces<D>, spec: FieldSpec) -> FieldId {
        assert!(self.find(&spec.key).is_none(), "the field {} is declared twice", spec.key);
        let (id, zeros) =
            (FieldId(self.entries.len()), vec![0.0; spec.width * spaces.count(spec.placement.support)]);
        let level = |exists: bool| if exists { zeros.clone() } else { Vec::new() };
        let values = TimeLevels {
            old: level(spec.levels == Levels::Bdf2),
            next: level(spec.levels != Levels::Now),
            now: zeros,
        };
        if let Some(output) = &spec.output {
            self.add_output(output.clone(), Some(id));
        }
        self.entries.push(Entry { spec, values, substitutes: Substitutes::default(), was_restored: false });
        id
    }

    /// Adds a field to the results that is not stored. It takes the place of an earlier one of its name.
    pub fn declare_derived(&mut self, output: FieldInfo) {
        self.add_output(output, None);
    }

    fn add_output(&mut self, output: FieldInfo, id: Option<FieldId>) {
        self.outputs.retain(|(earlier, _)| earlier.name != output.name);
        let place = self.outputs.partition_point(|(earlier, _)| earlier.role.rank() <= output.role.rank());
        self.outputs.insert(place, (output, id));
    }

    /// Finds a field that another model may have declared.
    pub fn find(&self, key: &str) -> Option<FieldId> {
        self.entries.iter().position(|entry| entry.spec.key == key).map(FieldId)
    }

    /// The part of the mesh that a field covers.
    pub fn domain(&self, id: FieldId) -> Domain {
        self.entries[id.0].spec.domain()
    }

    /// The fields of the results, in their order.
    pub fn outputs(&self) -> impl Iterator<Item = &FieldInfo> {
        self.outputs.iter().map(|(output, _)| output)
    }

    /// The stored fields with the role of a transported scalar.
    pub fn scalars(&self) -> impl Iterator<Item = (&FieldInfo, FieldId)> {
        self.outputs
            .iter()
            .filter_map(|(output, id)| Some((output, id.filter(|_| output.role == Role::Scalar)?)))
    }

    pub fn substitutes(&self, id: FieldId) -> &Substitutes {
        &self.entries[id.0].substitutes
    }

    pub fn set_substitutes(&mut self, id: FieldId, substitutes: Substitutes) {
        self.entries[id.0].substitutes = substitutes;
    }

    /// The stored field that the results show under a name, at the nodes of the whole mesh.
    pub fn view<'a, const D: usize>(&'a self, spaces: &'a Spaces<D>, name: &str) -> Option<Field<'a>> {
        let id = self.outputs.iter().find(|(output, _)| output.name == name)?.1?;
        let Entry { spec, values, substitutes, .. } = &self.entries[id.0];
        let (width, values) = (spec.width, &values.now[..]);
        let field = Field::of_unknowns(spaces.of(spec.domain()), width, move |row, component| {
            values[width * substitutes.get(&row).copied().unwrap_or(row) + component]
        });
        Some(match spec.domain() {
            Domain::Fluid => spread(spaces, field, 0.0),
            Domain::FluidAndSolids => field,
        })
    }

    /// Lends some fields to `work`, which may read all the others meanwhile.
    pub fn update<const N: usize, T>(
        &mut self,
        ids: [FieldId; N],
        work: impl FnOnce(&mut [TimeLevels; N], &Self) -> T,
    ) -> T {
        let mut lent = ids.map(|id| std::mem::take(&mut self[id]));
        let result = work(&mut lent, self);
        ids.into_iter().zip(lent).for_each(|(id, values)| self[id] = values);
        result
    }

    /// Makes the trial values of every field its present ones. The new `next` holds values that are to be overwritten.
    pub fn accept(&mut self) {
        for Entry { spec, values, .. } in &mut self.entries {
            if spec.levels == Levels::Bdf2 {
                std::mem::swap(&mut values.old, &mut values.now);
            }
            if spec.levels != Levels::Now {
                std::mem::swap(&mut values.now, &mut values.next);
            }
        }
    }

    pub fn save(&self, store: &mut dyn Store) {
        for Entry { spec, values, .. } in &self.entries {
            store.declare(&spec.key, spec.placement, spec.width);
            for (key, level) in spec.keys().zip([&values.now, &values.old]) {
                save_items(level, &key, store);
            }
        }
    }

    pub fn restore(&mut self, snapshot: &Snapshot) -> Result<()> {
        for Entry { spec, values, was_restored, .. } in &mut self.entries {
            let fits = |key: &String| snapshot.get(key).is_some_and(|saved| saved.len() == values.now.len());
            let missing = spec.keys().find(|key| !fits(key));
            *was_restored = missing.is_none();
            match missing {
                Some(_) if spec.is_optional => {}
                Some(key) => return Err(misfit(&key)),
                None => {
                    for (key, level) in spec.keys().zip([&mut values.now, &mut values.old]) {
                        level.restore(&key, snapshot)?;
                    }
                    // The levels take turns, so an entry that no step writes must be the same in all of
                    // them. Otherwise a run would depend on `next`, which no checkpoint holds.
                    if spec.levels != Levels::Now {
                        values.next.clone_from(&values.now);
                    }
                }
            }
        }
        Ok(())
    }

    /// Whether the last snapshot had an optional field.
    pub fn was_restored(&self, id: FieldId) -> bool {
        self.entries[id.0].was_restored
    }
}

impl FieldSpec {
    /// The checkpoint keys of the present level and, if there is one, of the old one.
    fn keys(&self) -> impl Iterator<Item = String> {
        let suffixes: &[&str] = if self.levels == Levels::Bdf2 { &[".now", ".old"] } else { &[""] };
        suffixes.iter().map(|suffix| format!("{}{suffix}", self.key))
    }
}

impl Index<FieldId> for Fields {
    type Output = TimeLevels;

    fn index(&self, id: FieldId) -> &TimeLevels {
        &self.entries[id.0].values
    }
}

impl IndexMut<FieldId> for Fields {
    fn index_mut(&mut self, id: FieldId) -> &mut TimeLevels {
        &mut self.entries[id.0].values
    }
}

/// Takes a field of the fluid to the whole mesh, with this value in the solids.
pub fn spread<'a, const D: usize>(spaces: &'a Spaces<D>, field: Field<'a>, in_solids: f64) -> Field<'a> {
    if !spaces.has_solids() {
        return field;
    }
    Field::new(field.components(), move |node, component| {
        spaces.fluid_node(node).map_or(in_solids, |node| field.at(node, component))
    })
}
