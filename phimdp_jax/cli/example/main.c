/* Reads levels from its input, and says for each what the pump is to do. */
#include <stdio.h>
#include "pump.h"

int main(void)
{
    double gauges[pump_NUM_FIELDS];
    pump_state state;
    if (scanf("%lf", gauges) != 1) return 1;
    state = pump_reset(gauges);
    for (;;) {
        int action = pump_act(state);
        printf("level %g: %s\n", gauges[0], pump_action_label(action));
        if (scanf("%lf", gauges) != 1) return 0;
        state = pump_step(state, action, gauges, 0); /* the last is a reward, which is not read */
    }
}
