<?xml version="1.0" encoding="utf-8"?>
<!DOCTYPE result
  PUBLIC '+//IDN sosy-lab.org//DTD BenchExec result 3.36//EN'
  'https://www.sosy-lab.org/benchexec/result-3.36.dtd'>
<result benchmarkname="memory" date="2027-01-02 12:16:56 UTC" starttime="2027-01-02T12:16:56.616962+00:00" tool="Guesser" version="" toolmodule="source.guesser" generator="BenchExec 3.38" options="" block="0" name="plain.0" endtime="2027-01-02T12:16:58.133226+00:00">
  <columns>
    <column title="status"/>
    <column title="cputime"/>
    <column title="walltime"/>
  </columns>
  <run name="../source/false-false.yml" files="[../source/false.c]" properties="memory" propertyFile="../source/memory.prp" expectedVerdict="false">
    <column title="cputime" value="0.003335708s"/>
    <column title="memory" value="262144B"/>
    <column title="status" value="false"/>
    <column title="walltime" value="0.01682448699989436s"/>
    <column title="blkio-read" value="0B" hidden="true"/>
    <column title="blkio-write" value="0B" hidden="true"/>
    <column title="category" value="correct" hidden="true"/>
    <column title="cputime-cpu0" value="0.003335708s" hidden="true"/>
    <column title="returnvalue" value="0" hidden="true"/>
    <column title="starttime" value="2027-01-02T12:16:56.619839+00:00" hidden="true"/>
  </run>
  <run name="../source/false-falsesubpropertyvalidfree.yml" files="[../source/false.c]" properties="memory" propertyFile="../source/memory.prp" expectedVerdict="false(valid-free)">
    <column title="cputime" value="0.003268347s"/>
    <column title="memory" value="262144B"/>
    <column title="status" value="false"/>
    <column title="walltime" value="0.01139882999996189s"/>
    <column title="blkio-read" value="0B" hidden="true"/>
    <column title="blkio-write" value="0B" hidden="true"/>
    <column title="category" value="unknown" hidden="true"/>
    <column title="cputime-cpu1" value="0.003268347s" hidden="true"/>
    <column title="returnvalue" value="0" hidden="true"/>
    <column title="starttime" value="2027-01-02T12:16:56.749256+00:00" hidden="true"/>
  </run>
  <run name="../source/false-true.yml" files="[../source/false.c]" properties="memory" propertyFile="../source/memory.prp" expectedVerdict="true">
    <column title="cputime" value="0.002080855s"/>
    <column title="memory" value="262144B"/>
    <column title="status" value="false"/>
    <column title="walltime" value="0.010192810000035024s"/>
    <column title="blkio-read" value="0B" hidden="true"/>
    <column title="blkio-write" value="0B" hidden="true"/>
    <column title="category" value="wrong" hidden="true"/>
    <column title="cputime-cpu1" value="0.002080855s" hidden="true"/>
    <column title="returnvalue" value="0" hidden="true"/>
    <column title="starttime" value="2027-01-02T12:16:56.878159+00:00" hidden="true"/>
  </run>
  <run name="../source/falsevalidderef-false.yml" files="[../source/falsevalidderef.c]" properties="memory" propertyFile="../source/memory.prp" expectedVerdict="false">
    <column title="cputime" value="0.004858772s"/>
    <column title="memory" value="262144B"/>
    <column title="status" value="false(valid-deref)"/>
    <column title="walltime" value="0.015472999999929016s"/>
    <column title="blkio-read" value="0B" hidden="true"/>
    <column title="blkio-write" value="0B" hidden="true"/>
    <column title="category" value="correct" hidden="true"/>
    <column title="cputime-cpu0" value="0.004858772s" hidden="true"/>
    <column title="returnvalue" value="0" hidden="true"/>
    <column title="starttime" value="2027-01-02T12:16:57.002159+00:00" hidden="true"/>
  </run>
  <run name="../source/falsevalidderef-falsesubpropertyvalidfree.yml" files="[../source/falsevalidderef.c]" properties="memory" propertyFile="../source/memory.prp" expectedVerdict="false(valid-free)">
    <column title="cputime" value="0.002407552s"/>
    <column title="memory" value="262144B"/>
    <column title="status" value="false(valid-deref)"/>
    <column title="walltime" value="0.00882013199998255s"/>
    <column title="blkio-read" value="0B" hidden="true"/>
    <column title="blkio-write" value="0B" hidden="true"/>
    <column title="category" value="unknown" hidden="true"/>
    <column title="cputime-cpu0" value="0.002407552s" hidden="true"/>
    <column title="returnvalue" value="0" hidden="true"/>
    <column title="starttime" value="2027-01-02T12:16:57.130330+00:00" hidden="true"/>
  </run>
  <run name="../source/falsevalidderef-true.yml" files="[../source/falsevalidderef.c]" properties="memory" propertyFile="../source/memory.prp" expectedVerdict="true">
    <column title="cputime" value="0.003125003s"/>
    <column title="memory" value="262144B"/>
    <column title="status" value="false(valid-deref)"/>
    <column title="walltime" value="0.01532992599982208s"/>
    <column title="blkio-read" value="0B" hidden="true"/>
    <column title="blkio-write" value="0B" hidden="true"/>
    <column title="category" value="wrong" hidden="true"/>
    <column title="cputime-cpu0" value="0.003125003s" hidden="true"/>
    <column title="returnvalue" value="0" hidden="true"/>
    <column title="starttime" value="2027-01-02T12:16:57.250197+00:00" hidden="true"/>
  </run>
  <run name="../source/falsevalidfree-false.yml" files="[../source/falsevalidfree.c]" properties="memory" propertyFile="../source/memory.prp" expectedVerdict="false">
    <column title="cputime" value="0.001992262s"/>
    <column title="memory" value="262144B"/>
    <column title="status" value="false(valid-free)"/>
    <column title="walltime" value="0.008507464999865988s"/>
    <column title="blkio-read" value="0B" hidden="true"/>
    <column title="blkio-write" value="0B" hidden="true"/>
    <column title="category" value="correct" hidden="true"/>
    <column title="cputime-cpu0" value="0.001992262s" hidden="true"/>
    <column title="returnvalue" value="0" hidden="true"/>
    <column title="starttime" value="2027-01-02T12:16:57.382293+00:00" hidden="true"/>
  </run>
  <run name="../source/falsevalidfree-falsesubpropertyvalidfree.yml" files="[../source/falsevalidfree.c]" properties="memory" propertyFile="../source/memory.prp" expectedVerdict="false(valid-free)">
    <column title="cputime" value="0.002951104s"/>
    <column title="memory" value="262144B"/>
    <column title="status" value="false(valid-free)"/>
    <column title="walltime" value="0.010545195999839052s"/>
    <column title="blkio-read" value="0B" hidden="true"/>
    <column title="blkio-write" value="0B" hidden="true"/>
    <column title="category" value="correct" hidden="true"/>
    <column title="cputime-cpu0" value="0.002951104s" hidden="true"/>
    <column title="returnvalue" value="0" hidden="true"/>
    <column title="starttime" value="2027-01-02T12:16:57.502194+00:00" hidden="true"/>
  </run>
  <run name="../source/falsevalidfree-true.yml" files="[../source/falsevalidfree.c]" properties="memory" propertyFile="../source/memory.prp" expectedVerdict="true">
    <column title="cputime" value="0.00345056s"/>
    <column title="memory" value="262144B"/>
    <column title="status" value="false(valid-free)"/>
    <column title="walltime" value="0.009773353999889878s"/>
    <column title="blkio-read" value="0B" hidden="true"/>
    <column title="blkio-write" value="0B" hidden="true"/>
    <column title="category" value="wrong" hidden="true"/>
    <column title="cputime-cpu1" value="0.00345056s" hidden="true"/>
    <column title="returnvalue" value="0" hidden="true"/>
    <column title="starttime" value="2027-01-02T12:16:57.622867+00:00" hidden="true"/>
  </run>
  <run name="../source/true-false.yml" files="[../source/true.c]" properties="memory" propertyFile="../source/memory.prp" expectedVerdict="false">
    <column title="cputime" value="0.002647781s"/>
    <column title="memory" value="262144B"/>
    <column title="status" value="true"/>
    <column title="walltime" value="0.009250023000049623s"/>
    <column title="blkio-read" value="0B" hidden="true"/>
    <column title="blkio-write" value="0B" hidden="true"/>
    <column title="category" value="wrong" hidden="true"/>
    <column title="cputime-cpu1" value="0.002647781s" hidden="true"/>
    <column title="returnvalue" value="0" hidden="true"/>
    <column title="starttime" value="2027-01-02T12:16:57.746104+00:00" hidden="true"/>
  </run>
  <run name="../source/true-falsesubpropertyvalidfree.yml" files="[../source/true.c]" properties="memory" propertyFile="../source/memory.prp" expectedVerdict="false(valid-free)">
    <column title="cputime" value="0.005570833s"/>
    <column title="memory" value="262144B"/>
    <column title="status" value="true"/>
    <column title="walltime" value="0.014694619000010789s"/>
    <column title="blkio-read" value="0B" hidden="true"/>
    <column title="blkio-write" value="0B" hidden="true"/>
    <column title="category" value="wrong" hidden="true"/>
    <column title="cputime-cpu0" value="0.005570833s" hidden="true"/>
    <column title="returnvalue" value="0" hidden="true"/>
    <column title="starttime" value="2027-01-02T12:16:57.874072+00:00" hidden="true"/>
  </run>
  <run name="../source/true-true.yml" files="[../source/true.c]" properties="memory" propertyFile="../source/memory.prp" expectedVerdict="true">
    <column title="cputime" value="0.002808221s"/>
    <column title="memory" value="262144B"/>
    <column title="status" value="true"/>
    <column title="walltime" value="0.010948818000088067s"/>
    <column title="blkio-read" value="0B" hidden="true"/>
    <column title="blkio-write" value="0B" hidden="true"/>
    <column title="category" value="correct" hidden="true"/>
    <column title="cputime-cpu0" value="0.002808221s" hidden="true"/>
    <column title="returnvalue" value="0" hidden="true"/>
    <column title="starttime" value="2027-01-02T12:16:58.005804+00:00" hidden="true"/>
  </run>
  <column title="cputime" value="0.043768s"/>
  <column title="walltime" value="1.516673252000146s"/>
</result>
