"""From a sheet to a checked ScenarioTable, and from that to a stored log.

``reading`` is the way in. ``layout`` gives the columns their roles, ``values`` reads their cells,
``pivot`` and ``tabulating`` arrange those by scenario and box, and ``assembly`` adds the ``prices``
and the ``context``. ``conclusion`` then judges the whole log, and ``finishing`` fills its blanks.
``parts`` takes the same steps in bounded memory, and ``joining`` for files of several shapes.
"""
