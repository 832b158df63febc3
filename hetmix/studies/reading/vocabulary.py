"""The words of which people build the names of columns and arms. Plurals in -s need no entry."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


TREAT = _words(
    "treat treated treatment trt tr tx rx tmt trtmt ttt trat exp expt exper experiment "
    "experimental int intv interv intervention active act drug test verum exposed vaccine "
    "vaccinated vacc vax new therapy behandlung tratamiento traitement traite experimentale "
    "trattamento trattati trattato sperimentale intervento farmaco behandeling behandeld "
    "behandel interventie experimenteel experimentele"
)
CONTROL = _words(
    "control ctrl ctl ctr cont con contr cntrl cntl cnt placebo pl plac plc pla pbo pcb plb "
    "comparator comparison comp reference ref sham usual standard std soc tau conventional "
    "waitlist waiting unexposed unexp untreated unvaccinated kontrolle kontroll controle temoin "
    "comparateur controllo controlli confronto"
)
# In an arm's name, though not in a column's, these mark a control too.
CONTROL_NAMES = _words(
    "routine wait saline vehicle observation supportive habituel habituels usuel usuels usuale "
    "gebruikelijke standaard"
)
DUMMIES = _words("placebo sham pbo plac")
# Before a noun these may be something else: a PLA stent is of polylactic acid, TAU a protein.
AMBIGUOUS_CONTROL = _words("pl pla plc pcb plb pbo tau soc con cnt comp")
# How a placebo is given, which says that it is one.
DOSAGE = _words(
    "tablet tab capsule cap pill injection infusion cream gel ointment patch spray inhaler drop "
    "solution oral daily weekly monthly once twice bid tid qid"
)
# These may stand in a control's name without making it a treatment of its own.
BESIDE_CONTROL = _words(
    "treatment therapy intervention care medical management practice group grp arm only alone "
    "list of as or the best matching matched active inactive attention historical healthy normal "
    "condition patient subject participant gruppe grupo groupe gruppo groep traitement "
    "trattamento behandeling soins cura zorg"
)
JOINERS = _words("plus and with added add et con en avec met")
ANY_EVENT = _words(
    "event evt ev evnt eve case outcome pos positive yes success succ affected episode incident "
    "numerator ereignis ereignisse evento eventi evenement cas casi successi succes gebeurtenis "
    "gebeurtenissen voorval voorvallen gevallen"
)
EVENTS = ANY_EVENT | _words(
    "death dead died die deceased mortality mort responder response responded resp remission "
    "remitter cured cure improved infection infected relapse recurrence dropout withdrawal "
    "complication stroke fracture bleed bleeding mi ae sae disease diseased ill sick quit "
    "quitter deces tote muerte decede mortalite decessi morti deceduti mortalita sterfte "
    "sterfgevallen overleden overlijden doden"
)
NONEVENTS = _words("nonevent noncase nonev neg negative healthy unaffected")
# Beside a column of events these are the rest of the arm; alone, they are what the review counted.
OPPOSITES = _words(
    "alive survived survivor surviving survival surv living lived failure fail failed"
)
SIZES = _words(
    "total tot sz size sample samplesize ss denominator denom patient pat pts participant "
    "subject people person individual randomised randomized rand analysed analyzed enrolled "
    "allocated assigned atrisk pop population gesamt effectif taille sujet totale totali totaux "
    "pazienti soggetti partecipanti campione numerosita totaal patienten deelnemers personen "
    "omvang grootte"
)
NUMBERS = _words("number num nr nb count anzahl nombre numero aantal")
TIMES = _words("time pt py pyr pyear ptime persontime exposure persoonsjaren")
NEGATIONS = _words("non not without un sans senza zonder geen niet")
FILLERS = _words(
    "of in the with and for group grp gp g arm had who care gruppe grupo groupe gruppo groep "
    "bras braccio observed obs col"
)
# A column with one of these holds a statistic, a description or a sum over arms, and so no arm's
# count.
NOT_COUNTS = _words(
    "mean sd se sem median iqr percent percentage pct perc prop proportion rate risk odd ratio "
    "per age weight label name type id ci or rr hr var variance log ln lower upper expected all "
    "overall both combined pooled date definition description prob probability note none yr"
)
# Tables often give these for each arm. They describe who took part or what was given, and are no
# outcomes.
TRAITS = _words(
    "sex gender male female men women boy girl child children adult smoker smoking diabetes "
    "diabetic hypertension baseline base prior previous history dose dosage mg duration length "
    "week month year day hour session visit site centre center cluster bmi score quality lost "
    "missing excluded followup fu"
)

COUNT_LETTERS = {
    "n": "number",
    "f": "opposite",
    **dict.fromkeys("rxdyse", "events"),
    "t": "n_or_time",
}
ARM_LETTERS = {"t": "treat", "e": "treat", "i": "treat", "c": "control", "p": "control"}

KNOWN = (
    TREAT
    | CONTROL
    | EVENTS
    | NONEVENTS
    | OPPOSITES
    | SIZES
    | NUMBERS
    | TIMES
    | NEGATIONS
    | FILLERS
    | NOT_COUNTS
)
KNOWN |= {"no", "free"}

# Whole names, without case or punctuation. Labels come in order of preference.
SURE_LABELS = (
    "labels",
    "label",
    "studlab",
    "slab",
    "study",
    "studylabel",
    "studyname",
    "studyorsubgroup",
)
LABELS = (
    *SURE_LABELS,
    *(
        "studyid",
        "trialname",
        "trial",
        "authoryear",
        "author",
        "authors",
        "firstauthor",
        "studies",
        "name",
    ),
    *(
        "acronym",
        "citation",
        "reference",
        "source",
        "paper",
        "publication",
        "centre",
        "center",
        "site",
        "studie",
    ),
    *("etude", "essai", "auteur", "auteurs", "estudio", "studio", "autore", "autori", "onderzoek"),
    *("trialid", "studyno", "studynumber", "id"),
)
# What names the areas of a map, codes first, since names repeat.
AREAS = (
    *("fips", "geoid", "areacode", "areaid", "code", "area", "areaname", "county", "district"),
    *("municipality", "tract", "ward", "zip", "postcode", "province", "region", "state"),
)
ARMS = _words(
    "arm armname armlabel studyarm trialarm group groupname treatment treatmentarm "
    "treatmentgroup treat trt tx treated intervention condition allocation drug therapy exposed "
    "grp t bras groupe traitement braccio gruppo trattamento groep behandeling"
)
YEARS = _words("year yr pubyear publicationyear yearofpublication annee anno jaar jahr ano")
SUBGROUPS = _words("subgroup subgroupname subgroups byvar grplab sousgroupe sottogruppo subgroep")
ANALYSES = _words(
    "analysis analysisid analysisno analysisnumber analysisname metaanalysis metaanalysisid maid"
)
# These part a table into analyses only if a study stands under more than one of their values.
OUTCOMES = _words(
    "outcome outcomename outcomeid outcomeno outcomenumber endpoint comparison compno review "
    "reviewid dataset timepoint"
)
