local agents, args = ...

redis.call('SREM', agents .. ':slugs', redis.call('HGET', agents, args.agent_id) or '')
redis.call('HDEL', agents, args.agent_id)
