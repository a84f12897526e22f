[top]
components : feeder@Generator line@Queue mill@Processor plate
out : cast
link : out@feeder in@line
link : out@line in@mill
link : out@mill done@line
link : out@mill heat@plate
link : edge@plate cast

[feeder]
distribution : exponential
mean : 0.05

[line]
preparation : 00:00:00:010

[mill]
distribution : constant
value : 0.03

[plate]
type : cell
dim : (4,6)
border : wrapped
delay : inertial
defaultDelayTime : 10
neighbors : plate(0,-1) plate(0,0) plate(1,0)
initialValue : 0
stateVariables : blows
stateValues : 0
in : heat
out : edge
link : heat in@plate(0,0)
link : out@plate(3,5) edge
localTransition : spread
zone : cool { (2,0)..(2,5) }

[spread]
rule : { ((0,-1) + (1,0) + $blows) / 3 + random } { $blows := $blows + 1; } 20 { t }

[cool]
rule : { max((0,-1), (1,0)) - 1 } 30 { (0,0) < 50 }
rule : 0 30 { t }
