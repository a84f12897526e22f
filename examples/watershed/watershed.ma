% Steady rain on hilly ground, running off into lakes. One step takes 1000 ms.
% Plane 0 holds the depth of the water and plane 1 the height of the ground, both in millimetres.

#include(watershed.inc)

[top]
components : watershed

[watershed]
type : cell
dim : (60,60,2)
border : nowrapped
delay : transport
defaultDelayTime : 1000
neighbors : water(-1,0,0)  water(0,-1,0)  water(0,0,0)  water(0,1,0)  water(1,0,0)
neighbors : ground(-1,0,1) ground(0,-1,1) ground(0,0,1) ground(0,1,1) ground(1,0,1)
initialValue : 0
localTransition : hydrology

[hydrology]
rule : { (0,0,0) + #macro(rain) + #macro(north) + #macro(west) + #macro(east) + #macro(south) } 1000 { cellPos(2) = 0 }
rule : { #macro(hills) } 1000 { t }
