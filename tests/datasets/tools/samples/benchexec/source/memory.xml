<benchmark tool="source.guesser">
  <rundefinition name="plain"/>
  <tasks><include>*.yml</include><propertyfile>memory.prp</propertyfile></tasks>
</benchmark>
