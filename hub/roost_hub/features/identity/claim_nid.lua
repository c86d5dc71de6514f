local nid, args = ...

if (redis.call('HGET', nid, 'agent') or '') ~= args.previous_holder then
  return {outcome = 'conflict'}
end
redis.call('HSET', nid, 'agent', args.agent_id)
return {outcome = 'claimed'}
