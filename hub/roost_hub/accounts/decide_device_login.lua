local login, args = ...

local is_recorded = redis.call('EXISTS', login) == 1
  and redis.call('HSETNX', login, 'decision', args.decision) == 1
return {outcome = is_recorded and 'recorded' or 'not_waiting'}
