local tokens, args = ...

if redis.call('HLEN', tokens) >= args.quota then return {outcome = 'over_quota'} end
redis.call('HSET', tokens, args.id, args.hash)
return {outcome = 'added'}
