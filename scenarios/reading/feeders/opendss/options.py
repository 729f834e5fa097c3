"""Sort the options of `Set` and `Solve` by what they do to a snapshot power flow."""

from scenarios.reading.feeders.opendss.arithmetic import evaluated
from scenarios.reading.feeders.opendss.syntax import BadLine, Field, written
from scenarios.reading.feeders.opendss.vocabulary import Names, words

PASSED = words(
    """hour sec time year %growth frequency Basefrequency DefaultBaseFrequency tolerance maxiterations
    MinIterations Maxcontroliter Controlmode Algorithm Loadmult Genmult Allocationfactors Cfactors
    Numallociterations Pricesignal Voltagebases normvminpu normvmaxpu emergvminpu emergvmaxpu %Normal Cktmodel
    EarthModel NeglectLoadY LongLineCorrection Zonelock"""
)
SKIPPED = words(
    """stepsize h random number circuit editor %mean %stddev LDCurve Genkw Genpf CapkVAR Addtype
    UEweight Lossweight UEregs Lossregs Trapezoidal Autobuslist Tracecontrol Defaultdaily Defaultyearly
    Pricecurve Terminal Harmonics Bus KeepList ReduceOption DemandInterval DIVerbose Casename Markercode
    Nodewidth Log Recorder Overloadreport Voltexceptionreport ShowExport Markswitches Switchmarkercode
    Daisysize Marktransformers TransMarkerCode TransMarkerSize LoadShapeClass QueryLog MarkCapacitors
    MarkRegulators MarkPVSystems MarkStorage CapMarkerCode RegMarkerCode PVMarkerCode StoreMarkerCode
    CapMarkerSize RegMarkerSize PVMarkerSize StoreMarkerSize MarkFuses FuseMarkerCode FuseMarkerSize
    MarkReclosers RecloserMarkerCode RecloserMarkerSize RegistryUpdate MarkRelays RelayMarkerCode
    RelayMarkerSize ProcessTime TotalTime StepTime SampleEnergyMeters DSSVisualizationTool KeepLoad Zmag
    SeasonRating SeasonSignal LineTypes EventLogDefault ShowReports NumCPUs NumCores NumActors CPU
    ActorProgress Parallel ConcatenateReports NUMANodes"""
)
MODES = Names(
    "solution mode",
    words(
        """Snapshot Daily Yearly M1 LD1 PeakDay DutyCycle Direct MF FaultStudy M2 M3 LD2 AutoAdd Dynamics
        Harmonics Time HarmonicT"""
    ),
)
CONTROL_MODES = Names("ControlMode", words("Off Static Event Time MultiRate"))
LOAD_MODELS = Names("LoadModel", ["PowerFlow", "Admittance"])
_MOST_ITERATIONS = {"maxiterations": 1000, "Maxcontroliter": 1000, "MinIterations": 20, "Numallociterations": 20}


def set_command(option: Field) -> tuple[str, str | None]:
    """The command that sets an option, and a note if its value had to be lowered to bound the time of a solve."""
    name, value, enclosed = option
    if name not in PASSED:
        raise BadLine(f"gridswap does not read the option {name}")
    if (most := _MOST_ITERATIONS.get(name)) and evaluated(option) > most:
        return f"Set {name}={most}", f"lowered {name} to {most:,}"
    return f"Set {name}={written(value, enclosed)}", None
