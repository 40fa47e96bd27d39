"""From a sheet to a ScenarioTable, whole or in parts."""
