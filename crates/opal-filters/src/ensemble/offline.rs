//! Analyses of bare members with no model, in one process or split between several.

use opal_core::faer::{MatMut, MatRef};
use opal_core::internal::{Alone, Columns, Team, check};
use opal_core::{Error, Innovation, Observation, Result};

use super::letkf::Letkf;
use super::{EnsembleKalman, EnsembleUpdate, Rows, Variant};
use crate::{Belief, Evidence, Localisation};

/// What one rank holds of an analysis: some variables of all members, and some readings.
#[doc(hidden)]
pub struct Part<'a> {
    pub members: MatMut<'a, f64>,
    pub predicted: MatRef<'a, f64>,
    pub observation: &'a Observation,
    /// For each reading, how many that are not missing come before it on all ranks. By default they
    /// follow the order of the ranks.
    pub places: Option<&'a [usize]>,
    pub localisation: Option<&'a Localisation>,
}

opal_core::brief_debug!(Part<'a>);

impl EnsembleKalman {
    /// One analysis in place, with no model. `members` has a column for each member, and `predicted`
    /// has what each of them predicts for every sensor. Bad input leaves the members unchanged.
    ///
    /// Random numbers depend on the seed and the observation's time.
    pub fn analyse(
        &self,
        members: MatMut<'_, f64>,
        predicted: MatRef<'_, f64>,
        observation: &Observation,
    ) -> Result<Innovation> {
        let part = Part { members, predicted, observation, places: None, localisation: None };
        self.analyse_part(&Alone, part)
    }

    /// As [`Self::analyse`], with a taper.
    pub fn analyse_locally(
        &self,
        members: MatMut<'_, f64>,
        predicted: MatRef<'_, f64>,
        observation: &Observation,
        localisation: &Localisation,
    ) -> Result<Innovation> {
        let localisation = Some(localisation);
        self.analyse_part(
            &Alone,
            Part { members, predicted, observation, places: None, localisation },
        )
    }

    /// The innovation has this rank's residuals, and the scores of all readings.
    #[doc(hidden)]
    pub fn analyse_part(&self, team: &dyn Team, part: Part<'_>) -> Result<Innovation> {
        let mut own = self.gather(&part)?;
        self.confer(team, &part, &mut own)?;
        let mut halo = match part.localisation {
            Some(localisation) => self.localise(team, &part, localisation.clone(), &mut own)?,
            None => None,
        };
        let mut rows = [own.len() as f64];
        team.sum(&mut rows)?;
        if rows == [0.0] {
            return Ok(own.innovation);
        }

        let mut update = EnsembleUpdate::new(self.variant, self.rotated);
        let chance = (self.seed, part.observation.time().to_bits());
        let fit = match &mut halo {
            Some(nearby) => {
                update.prepare(nearby, chance, &Alone)?;
                own.marginal_fit().total(team)?
            }
            None => update.prepare(&mut own, chance, team)?,
        };
        if let Some(warning) = update.warning() {
            return Err(Error::refused("this taper", warning));
        }
        update.apply(part.members, Rows::Members, halo.as_ref().unwrap_or(&own))?;
        own.record(fit);
        Ok(own.innovation)
    }

    fn gather(&self, Part { members, predicted, observation, .. }: &Part<'_>) -> Result<Evidence> {
        check::at_least("number of members", self.members, 2)?;
        check::size("columns of the members", self.members, members.ncols())?;
        check::size("columns of the predictions", self.members, predicted.ncols())?;
        observation.check_sensors(predicted.nrows())?;
        check::finite_matrix("members", members.as_ref())?;
        check::finite_matrix("predictions", *predicted)?;
        let mut evidence = Evidence::default();
        evidence.gather(observation, &mut centred(*predicted), &[]);
        Ok(evidence)
    }

    /// Checks that the ranks make one analysis, of members with spread, and numbers their readings.
    fn confer(&self, team: &dyn Team, part: &Part<'_>, evidence: &mut Evidence) -> Result<()> {
        let (members, observation) = (part.members.as_ref(), part.observation);
        let has_spread =
            members.col_iter().skip(1).any(|member| member.iter().ne(members.col(0).iter()));
        let mut own = vec![f64::from(has_spread), evidence.len() as f64];
        let settings = format!("{self:?}, {:?}", part.localisation.map(Localisation::settings));
        own.extend(settings.bytes().map(f64::from).chain([observation.time()]));
        let all = team.gather(&own)?;
        if let Some(rank) = all.iter().position(|other| other[2..] != all[0][2..]) {
            let reason = format!("ranks 0 and {rank} differ in method, localisation or time");
            return Err(Error::invalid("analysis", reason));
        }
        if all.iter().all(|rank| rank[0] == 0.0) {
            let reason = "they are all the same, so there is no spread to update";
            return Err(Error::invalid("members", reason));
        }
        let first: usize = all[..team.rank()].iter().map(|rank| rank[1] as usize).sum();
        evidence.places = match part.places {
            Some(places) => {
                evidence.rows.iter().filter_map(|row| places.get(row.entry?).copied()).collect()
            }
            None => (first..first + evidence.len()).collect(),
        };
        Ok(())
    }

    /// Tapers the evidence or, on several ranks, returns the tapered evidence near this one.
    fn localise(
        &self,
        team: &dyn Team,
        part: &Part<'_>,
        mut localisation: Localisation,
        evidence: &mut Evidence,
    ) -> Result<Option<Evidence>> {
        let (members, estimated) = (part.members.as_ref(), localisation.is_estimated());
        let obstacle = match team.ranks() {
            1 => None,
            _ if self.variant != Variant::SquareRoot => {
                Some("a tapered covariance joins all readings in one system; use the LETKF")
            }
            _ if estimated => Some("its radius is estimated from all variables; give a fixed one"),
            _ if evidence.is_correlated() => Some("the readings' noises must be independent"),
            _ => None,
        };
        if let Some(reason) = obstacle {
            return Err(Error::refused("this localised analysis on several ranks", reason));
        }
        localisation.locate(None, members.shape(), part.predicted.nrows())?;
        if team.ranks() > 1 && localisation.radius().is_finite() {
            Letkf::check(evidence)?;
            return localisation.halo(team, evidence);
        }
        let centred = if estimated { centred(members) } else { Belief::default() };
        localisation.taper(centred.deviations(), evidence).map(|()| None)
    }
}

fn centred(members: MatRef<'_, f64>) -> Belief {
    Belief::from_points(Columns::from_view(members), None)
}
