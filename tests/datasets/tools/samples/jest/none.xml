<?xml version="1.0" encoding="UTF-8"?>
<testsuites name="jest tests" tests="3" failures="0" errors="0" time="0.371">
  <testsuite name="door" errors="0" failures="0" skipped="0" timestamp="2027-01-02T12:16:49" time="0.186" tests="3">
    <testcase classname="door opens" name="door opens" time="0.001">
    </testcase>
    <testcase classname="door opens" name="door opens" time="0.001">
    </testcase>
    <testcase classname="door locks" name="door locks" time="0">
    </testcase>
  </testsuite>
</testsuites>